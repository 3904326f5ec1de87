"""A scene's noise model: each band's from its flattest blocks, sharpened by what the bands share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nlb_cli.noise.flats import RADIUS, Blocks, Coefficients
from nlb_cli.noise.model import NoiseModel, Table, correlation_table
from nlb_cli.noise.spatial import Finding, estimate_band
from nlb_cli.pixels import Pixels

MANY_BANDS = 16  # beyond this, the others predict a band's signal well enough to leave its noise
BLOCKS_IN_ALL = 160_000
NEIGHBOURLY = 0.2  # the correlation between adjacent bands' noise from which it is modelled
UNEVEN = 2.0  # components whose noise differs by this factor show a correlation between the bands


def estimate_noise(sample: Sequence[Pixels], bands: int, warn: Callable[[str], None]) -> NoiseModel:
    enough, correlation = min(20_000, BLOCKS_IN_ALL // bands), None
    varying = [band for band in range(bands) if any(pixels.varies(band) for pixels in sample)]
    shared = Coefficients.of(sample, varying, enough) if len(varying) > 1 else None
    if shared is not None and shared.levels.shape[1] < 16 * shared.overlap:
        shared = None
    findings: dict[int, Finding] = {}
    if shared is not None and len(varying) > MANY_BANDS:
        found, correlation = _by_prediction(shared)
        findings = dict(zip(varying, found, strict=True))
    for band in set(range(bands)) - findings.keys():
        findings[band] = estimate_band(Coefficients.of(sample, [band], enough).blocks(0))
    if shared is not None and len(varying) <= MANY_BANDS and all(findings[band].noise.floor for band in varying):
        found, correlation = _by_components(shared, [findings[band] for band in varying])
        findings |= zip(varying, found, strict=True)
    if doubtful := [str(band + 1) for band in varying if findings[band].doubtful]:
        where = "" if len(doubtful) == bands else f" in band {', '.join(doubtful)}"
        warn(
            f"nothing{where} is flat enough to tell noise from texture, so the estimate errs low; "
            "--noise or --sigma would do better"
        )
    return NoiseModel(
        tuple(findings[band].noise for band in range(bands)), _among(correlation, varying, bands), "estimated"
    )


def _among(covariance: np.ndarray | None, varying: list[int], bands: int) -> Table | None:
    if covariance is None:
        return None
    whole = np.eye(bands)
    whole[np.ix_(varying, varying)] = covariance
    return correlation_table(whole)


def _covariance(values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Between bands, in float64 and one frequency at a time, which bounds the memory."""
    total = np.zeros((len(values), len(values)))
    for frequency in np.flatnonzero(frequencies):
        part = values[:, :, frequency].astype(np.float64)
        total += part @ part.T
    return total / (values.shape[1] * frequencies.sum())


def _by_prediction(shared: Coefficients) -> tuple[list[Finding], np.ndarray | None]:
    """What the other bands cannot predict of a band is its noise, and a little of theirs."""
    count = len(shared.values)
    covariance = _covariance(shared.values, RADIUS > 0)
    precision = np.linalg.inv(covariance + 1e-9 * np.diag(covariance.diagonal()) + 1e-12 * np.eye(count))

    def unpredicted(band: int, reach: int) -> np.ndarray:
        """The weights that subtract from a band its prediction from those beyond `reach`."""
        first = max(band - reach, 0)
        near = slice(first, band + reach + 1)
        return np.linalg.solve(precision[near, near], precision[near])[band - first]

    # Instruments that resample spectra share noise between adjacent bands, which must then not predict each other.
    weights = np.array([unpredicted(band, 2) for band in range(count)])
    left = weights @ covariance @ weights.T
    adjacent = left.diagonal(1) / np.sqrt(left.diagonal()[1:] * left.diagonal()[:-1])
    correlation = None
    if np.median(adjacent) > NEIGHBOURLY:
        neighbours = np.diag(adjacent.clip(0, 0.48), 1)
        correlation = np.eye(count) + neighbours + neighbours.T
    else:
        weights = np.array([unpredicted(band, 0) for band in range(count)])
    residuals = replace(shared, values=np.tensordot(weights.astype(np.float32), shared.values, 1))
    findings = [estimate_band(residuals.blocks(band), cautious=False) for band in range(count)]
    variances = np.einsum("ij,jk,ik->i", weights, covariance, weights, optimize=True)
    own = np.maximum(variances / (weights**2 @ variances), 0.4)
    return [finding.scaled(share) for finding, share in zip(findings, own, strict=True)], correlation


def _by_components(shared: Coefficients, findings: list[Finding]) -> tuple[list[Finding], np.ndarray | None]:
    """Texture gathers in the first principal component, so the others show the noise more plainly."""
    findings = [finding.scaled(1 / finding.trust) for finding in findings]
    deviations = np.sqrt(
        [finding.noise.variance(levels) for finding, levels in zip(findings, shared.levels, strict=True)]
    )
    stable = shared.values * (shared.scales[:, None] / deviations)[:, :, None].astype(np.float32)
    axes = np.linalg.eigh(_covariance(stable, RADIUS >= 3))[1].T[::-1]
    nowhere = np.zeros(shared.levels.shape[1])
    parts = [
        estimate_band(Blocks.of(np.tensordot(np.float32(axis), stable, 1), nowhere, shared.overlap)) for axis in axes
    ]
    variances = np.array([max(part.noise.floor, 1e-3) for part in parts])
    plain = np.array([part.flat_share for part in parts])
    # Only where a component is mostly plain noise is an excess in it believed. Elsewhere it is texture.
    variances = np.where(plain > 0.3, variances, np.minimum(variances, np.median(variances[1:])))
    if variances.max() < UNEVEN * variances.min():
        covariance, factors = None, np.full(len(axes), np.median(variances))
    else:
        covariance = axes.T * variances @ axes
        factors = covariance.diagonal()
    trusts = [np.interp(plain.max(), (0.35, 0.6), (finding.trust, 1)) for finding in findings]
    doubt = all(part.doubtful for part in parts)
    scaled = (finding.scaled(factor * trust) for finding, factor, trust in zip(findings, factors, trusts, strict=True))
    return [replace(finding, doubtful=finding.doubtful and doubt) for finding in scaled], covariance
