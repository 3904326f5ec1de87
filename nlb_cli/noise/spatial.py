"""Finds one band's noise in its flattest blocks. docs/noise.md explains the method and its limits."""

from dataclasses import dataclass, replace

import numpy as np

from nlb_cli.noise.flats import RADIUS, RING, SIDE, Blocks, Ranking
from nlb_cli.noise.model import BandNoise, Table, table
from nlb_cli.noise.spectrum import block_variances, fine_power

NO_NOISE = BandNoise(0.0, 0.0, 0.0)
WHITE = np.ones(SIDE * SIDE)
CORNER = RADIUS > 8.4
FEWEST_BLOCKS = 4  # counted as if they did not overlap, like the next
CLASS_BLOCKS = 24
FLATTEST_SHARE = 0.015
# The edges of the brightness classes, finest in the dark, where shadows and water lie.
LEVEL_QUANTILES = (0, 0.03, 0.08, 0.16, 0.3, 0.45, 0.6, 0.75, 0.9, 1)

ROLL_OFF = 15  # middle frequencies this far above the highest ones mean resampling
GENTLE_ROLL_OFF = 2.5  # or this far, if much of the scene agrees on it
STEEP_ROLL_OFF = 25  # or this far, if it shows no plateau
CLIFF = 8  # a fall over the last two frequencies that no texture has
CONVERGENCE = 1.5
PLATEAU_STEP = 1.45  # the most that power falls from one ring of frequencies to the next within a plateau
HARMLESS_SHARE = 0.03  # of the typical block's power, which may be called noise without a plateau to prove it
UNIFORM_GROUND = 65  # even flat ground varies by about one part in this many of its brightness
LEAST_TRUST = 0.45


@dataclass(frozen=True)
class Finding:
    noise: BandNoise
    doubtful: bool
    flat_share: float = 0.0  # of the blocks, those that are plain noise
    trust: float = 1.0  # the factor by which caution has lowered the variance

    def scaled(self, factor: float) -> "Finding":
        """Rounded, so that a saved model is short and gives the same pixels."""
        noise = self.noise
        intercept, slope, floor = (
            float(f"{value * factor:.6g}") for value in (noise.intercept, noise.slope, noise.floor)
        )
        return replace(self, noise=BandNoise(intercept, slope, floor, noise.spectrum))


def estimate_band(blocks: Blocks, cautious: bool = True) -> Finding:
    count = len(blocks.levels)
    if count < FEWEST_BLOCKS * blocks.overlap or not blocks.scale:
        return Finding(NO_NOISE, doubtful=True)
    few = min(CLASS_BLOCKS * blocks.overlap, count // 2)
    flattest = max(few, int(FLATTEST_SHARE * count))
    typical = np.median(blocks.powers[:: count // 2000 + 1], axis=0) / 0.455 + 1e-20  # the median of χ²(1)
    against = Ranking(blocks.powers, typical).spectrum(0, flattest)
    ranking = Ranking(blocks.powers, against)
    floor = ranking.spectrum(0, flattest)
    shape = _shape(floor, ranking.spectrum(flattest, max(2 * flattest, count // 8)), typical)

    intercept, slope, lowest = _curve(blocks, shape, against, few)
    variances = np.maximum(intercept + slope * blocks.levels, lowest)
    telling = (shape > 0.3) & (RADIUS >= 3)
    excess = blocks.powers @ (telling / shape / telling.sum()).astype(np.float32) / variances
    flat_share = float(np.mean(excess < 1 + 2 * np.sqrt(2 / telling.sum())))

    # Unless most of the scene is plain noise, faint fluctuation may as well be the ground's own grain.
    level = max(float(np.percentile(blocks.levels, 25)), 0.0)
    grain = (level / blocks.scale / UNIFORM_GROUND) ** 2 / max(intercept + slope * level, lowest)
    trust = float(np.interp(flat_share, (0.35, 0.6), (max(1 / (1 + grain**2), LEAST_TRUST), 1)))
    if not cautious or (shape is not WHITE and np.median((floor / typical)[RING == 3]) < HARMLESS_SHARE):
        trust = 1.0
    spectrum, power = _deconvolved(shape)
    middle = (RING == 3) | (RING == 4)
    explained = float(np.median(variances)) * shape[middle].mean() / floor[middle].mean()
    found = Finding(
        BandNoise(intercept, slope, lowest, spectrum), bool(shape is WHITE and explained < 0.35), flat_share, trust
    )
    return found.scaled(trust * power * blocks.scale**2)


def _shape(floor: np.ndarray, above: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """The noise's power by frequency, up to 1, from the flattest blocks and the next.

    Noise is white until resampling or restoration cuts its highest frequencies. Texture keeps rising towards the
    lowest ones. So the noise is taken to be the flattest blocks' spectrum, with its top cut level.
    """
    rings = np.array([np.median(floor[ring == RING]) for ring in range(SIDE)])
    fall = rings[3:5].mean() / floor[CORNER].mean()
    diagonal = floor.reshape(SIDE, SIDE).diagonal()
    if diagonal[5] > CLIFF * diagonal[7]:  # a slight zoom empties only the very corner
        fall = np.inf
    agreed = np.median((above / floor)[(RING == 3) | (RING == 4)]) < 1.25
    falling = rings[5] > 1.5 * floor[CORNER].mean()  # or white noise has taken over from smooth ground
    if fall < (GENTLE_ROLL_OFF if agreed and falling else ROLL_OFF):
        return WHITE
    if level := [ring for ring in (3, 4, 5) if rings[ring - 1] < PLATEAU_STEP * rings[ring]]:
        return np.where(RADIUS <= 3, 1, np.minimum(floor / rings[level[-1]], 1))
    # With no plateau this may be smooth ground. It counts as noise if it lies far below the rest of the scene,
    # or if the rest sinks towards it at high frequencies, as texture does towards a noise floor.
    margins = [np.median((typical / floor)[ring == RING]) for ring in range(SIDE)]
    if margins[3] * HARMLESS_SHARE > 1:
        return np.where(RING == 0, 1, np.minimum(floor / rings[2], 1))  # a block's mean was taken out
    if fall > STEEP_ROLL_OFF and margins[2] > CONVERGENCE * margins[5]:
        return np.where(RADIUS <= 3, 1, np.minimum(floor / np.sqrt(rings[3] * rings[4]), 1))
    return WHITE


def _curve(blocks: Blocks, shape: np.ndarray, against: np.ndarray, few: int) -> tuple[float, float, float]:
    """The intercept, slope and floor of a line along the lower edge of the brightness classes' variances."""
    order = np.argsort(blocks.levels, kind="stable")
    edges = [0]
    for quantile in LEVEL_QUANTILES[1:-1]:
        if edges[-1] + 4 * few <= (edge := int(quantile * len(order))) <= len(order) - 4 * few:
            edges.append(edge)
    points = [_class_noise(blocks, members, shape, against, few) for members in np.split(order, edges[1:])]
    levels, variances, weights = np.array(points).T
    darkest = float(np.percentile(blocks.levels, 0.5))
    # At most proportional to the signal, as photon noise is. Anything steeper is texture.
    shares = np.linspace(0, 1, 21) if len(points) > 1 and levels[0] > 0 else np.zeros(1)
    reference = float(levels[0]) if len(shares) > 1 else 1.0
    fits = []
    for share in shares:
        gaps = np.log(variances / (1 - share + share * levels / reference))
        for gap in gaps:
            misses = gaps - gap
            # Texture can only add, so a class above the line counts for little, and one below it for much.
            cost = weights @ np.where(misses > 0, np.minimum(misses, 0.5), -3 * misses)
            fits.append((cost + 0.03 * share * weights.sum(), share, np.exp(gap)))
    _, share, variance = min(fits)
    intercept, slope = variance * (1 - share), variance * share / reference
    return intercept, slope, max(intercept + slope * darkest, variance / 4)


def _class_noise(
    blocks: Blocks, members: np.ndarray, shape: np.ndarray, against: np.ndarray, few: int
) -> tuple[float, float, float]:
    """The level and noise variance of one brightness class, and the weight that they deserve.

    Its flattest blocks still hold some texture, whose spectrum shows in the next flattest. The noise is what
    a regression on that spectrum leaves.
    """
    ranking, taken = Ranking(blocks.powers[members], against), max(few, len(members) // 12)
    used = (shape > (0.5 if shape is WHITE else 0.1)) & (RADIUS >= 3)
    flat = (ranking.spectrum(0, taken) / shape)[used]
    rough = (ranking.spectrum(max(taken, len(members) // 3), max(2 * taken, 4 * len(members) // 5)) / shape)[used]
    quiet = flat[rough <= np.percentile(rough, 35)].mean()
    variance = flat.mean()
    if rough.max() > 2 * rough.min():
        intercept, share, _ = _line(rough, flat)
        if share < 0.7:  # the rougher blocks hold the same noise, so the line is read where flat = rough
            variance = np.clip(intercept / (1 - share), quiet / 2, variance)
        elif flat[rough >= np.percentile(rough, 65)].mean() < 2.5 * quiet:
            variance = min(quiet, variance)
        else:  # they are hardly rougher, so the texture is everywhere: a power law, or a blur
            fits = [_line(RADIUS[used] ** -exponent, flat) for exponent in np.arange(2, 8, 0.5)]
            fits += [_line(np.exp(-rate * RADIUS[used] ** 2), flat) for rate in np.geomspace(0.08, 0.4, 12)]
            variance = np.clip(min(fits, key=lambda fit: fit[2])[0], quiet / 100, quiet)
    level = blocks.levels[members[ranking.orders[:, :taken]]].mean()
    return level, variance, np.sqrt(taken) * variance / flat.mean()


def _line(texture: np.ndarray, power: np.ndarray) -> tuple[float, float, float]:
    """Intercept, slope and misfit, for errors that are proportional to the power."""
    design, expected = np.array([np.ones_like(texture), texture]).T, power
    for _ in range(3):
        fit = np.linalg.lstsq(design / expected[:, None], power / expected)[0]
        expected = np.maximum(design @ fit, power.min() / 2)
    return fit[0], fit[1], float(np.sum(np.log(power / expected) ** 2))


def _deconvolved(shape: np.ndarray) -> tuple[Table | None, float]:
    """The spectrum whose blocks would show this shape, and its variance. Short blocks blur a spectrum."""
    if shape is WHITE:
        return None, 1.0
    wanted = spectrum = shape.reshape(SIDE, SIDE)
    for _ in range(4):
        seen = block_variances(fine_power(table(spectrum)), SIDE) * wanted.mean()
        spectrum = np.minimum(spectrum * wanted / seen, 1)
    return table(spectrum, 3), float(wanted.mean())
