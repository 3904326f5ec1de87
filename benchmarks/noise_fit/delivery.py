"""What happens to an image between its sensor and its user, and the noise that is left in it.

Both exposures go through the same steps. Their difference, over √2, is then a draw of the noise,
however far from linear the steps are.
"""

import io
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
import pywt
from PIL import Image

from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window
from noise_fit.chance import Chance, blurred, each, filtered, frequencies, single
from noise_fit.ground import ground
from noise_fit.lookalikes import lookalike
from noise_fit.sensor import drawn_map, optical, optics, radar


class Delivery(NamedTuple):
    """A simulated image, a draw of its noise, and whether it is known to be logarithms of radar."""

    pixels: Pixels
    noise: np.ndarray
    speckle: bool
    uneven: bool  # whether it may be a mosaic, be vignetted, or have a filled hole


def delivery(seed: int, pool: Sequence[np.ndarray]) -> Delivery:
    """Simulates the delivery with this seed, on real ground from the pool and generated ground."""
    chance = Chance(seed)
    bands = chance.one_of((1, 2, 3, 4, 6, 10, 24, 80), (68, 4, 14, 8, 3, 2.3, 0.6, 0.1))
    side = int(
        chance.between(100, 400 / bands**0.3) if chance.sometimes(0.93) else chance.between(24, 100)
    )
    scene = ground(chance, pool, bands, side)
    speckle = False
    noise_map = drawn_map(chance, side)
    filled = chance.sometimes(0.07)
    if chance.sometimes(0.12 if bands < 6 else 0.3):
        pair = radar(chance, scene)
        pair = _warped(chance, pair).clip(pair.min()) if chance.sometimes(0.25) else pair
        logarithms = chance.sometimes(0.85)
        pair = np.log(pair) if logarithms else pair ** chance.one_of((0.5, 1))
        speckle = logarithms and chance.sometimes(0.9)
        pair = _derived(chance, pair, radar=True)
    else:
        pair, sigma = optical(chance, scene, noise_map)
        pair = _stored(chance, _derived(chance, _processed(chance, pair, sigma)), sigma)
        if chance.sometimes(0.02) and pair.min() > 0:  # it was taken for radar
            pair, speckle = np.log(pair), True
    pair, valid = _damaged(chance, pair[..., :side, :side], filled)
    window = Window(0, 0, *pair.shape[2:])
    noise = (pair[0] - pair[1]) / np.float32(2**0.5)
    return Delivery(
        Pixels(window, np.ascontiguousarray(pair[0]), valid),
        noise,
        speckle,
        filled or np.ndim(noise_map) > 0,
    )


def lookalike_delivery(seed: int, pool: Sequence[np.ndarray], enlarged: bool = False) -> Delivery:
    """Simulates the same on ground that looks like noise."""
    chance = Chance(seed)
    bands = chance.one_of((1, 3, 6, 20, 50), (80, 12, 4, 3, 1))
    side = int(chance.between(150, 400) / bands**0.3)
    pair, uneven = lookalike(chance, pool, bands, side, enlarged)
    if chance.sometimes(0.3) and bands <= 3:
        pair = _wavelet_coded(pair, chance.between(0.5, 6))
    if chance.sometimes(0.3):
        pair = _rounded(chance, pair * chance.between(1, 20))
    pair, valid = _damaged(chance, pair, False)
    noise = (pair[0] - pair[1]) / np.float32(2**0.5)
    return Delivery(Pixels(Window(0, 0, side, side), pair[0], valid), noise, False, uneven)


def _processed(chance: Chance, pair: np.ndarray, sigma: float) -> np.ndarray:
    """The ground segment: coding, restoration, and resampling."""
    side = pair.shape[-1]
    if pair.shape[1] == 3 and chance.sometimes(0.25):
        pair = _demosaicked(chance, pair)
    if chance.sometimes(0.22) and pair.shape[1] <= 4 and side > 72:
        pair = _wavelet_coded(pair, sigma * chance.between(0.5, 3.5))
    restored = chance.sometimes(0.35)
    if restored:  # as a satellite of very high resolution is delivered
        known = optics(side, chance.within(0.4, 0.8))
        damping = chance.between(0.02, 0.3)
        gains = known * (1 + damping) / (known**2 + damping)
        gains = gains if chance.sometimes(0.6) else np.ones_like(gains)
        if chance.sometimes(0.4):
            gains *= (1 + (frequencies(side) / chance.within(0.35, 0.6)) ** 8) ** -0.5
        zoom = chance.within(1.1, 1.7) if chance.sometimes(0.8) else 1
        pair = filtered(pair, gains, int(side * zoom))[..., :side, :side]
        if chance.sometimes(0.4):
            pair = blurred(pair, chance.within(0.3, 0.6))
    if chance.sometimes(0.3):
        pair = _warped(chance, pair, enlarged=restored)
    if chance.sometimes(0.05):
        times = chance.one_of((2, 2, 3))
        pair = pair.repeat(times, -1).repeat(times, -2)[..., 1 : side + 1, 1 : side + 1]
    return pair


def _demosaicked(chance: Chance, pair: np.ndarray) -> np.ndarray:
    """Keeps one colour at each pixel, as an aerial camera does, and interpolates the others."""
    colours = np.indices(pair.shape[2:]) % 2
    seen = single(colours.sum(axis=0) == np.arange(3)[:, None, None])
    width = chance.within(0.6, 1.5)
    smooth = blurred(pair * seen, width) / blurred(seen, width)
    detail = ((pair - smooth) * seen).sum(axis=1, keepdims=True)
    return smooth + chance.within(0, 1) * detail


def _wavelet_coded(pair: np.ndarray, step: float) -> np.ndarray:
    """Quantises 9/7 wavelet details with a dead zone, as CCSDS and JPEG 2000 do."""
    coarse, *levels = pywt.wavedec2(pair, "bior4.4", "symmetric", 3)
    coded = [
        tuple(np.sign(d) * (np.floor(abs(d) / step) + 0.5) * (abs(d) >= step) * step for d in level)
        for level in levels
    ]
    side = pair.shape[-1]
    return single(pywt.waverec2([coarse, *coded], "bior4.4", "symmetric")[..., :side, :side])


def _warped(chance: Chance, pair: np.ndarray, enlarged: bool = False) -> np.ndarray:
    """Turns the image onto a map's grid, which may be finer unless it was `enlarged` already."""
    side = pair.shape[-1]
    kernels = cv2.INTER_NEAREST, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4
    kernel = chance.one_of(kernels, (3, 3, 3, 2))
    zoom = chance.one_of((1, chance.within(0.9, 1.5), chance.within(1.8, 2.3)), (5, 3, 1.5))
    zoom = 1 if enlarged else zoom
    angle = chance.within(-20, 20) if chance.sometimes(0.75) else 0
    matrix = cv2.getRotationMatrix2D((side / 2, side / 2), angle, zoom)
    matrix[:, 2] = matrix[:, 2] + chance.rng.random(2)

    def warp(plane: np.ndarray) -> np.ndarray:
        size = side, side
        return cv2.warpAffine(plane, matrix, size, flags=kernel, borderMode=cv2.BORDER_REFLECT)

    return each(warp, pair)


def _derived(chance: Chance, pair: np.ndarray, radar: bool = False) -> np.ndarray:
    """Makes some bands from others, as products and series do."""
    _, bands, side, _ = pair.shape
    if bands == 1 or chance.sometimes(0.68):
        return pair
    pair = pair.copy()
    step = np.diff(pair[0, 0]).std()
    faint = step * chance.between(0.01, 0.3) * chance.normal(*pair.shape)
    kind = chance.one_of(
        ("pansharpened", "grey", "mixed", "twin", "gaps", "smooth", "enlarged"),
        (0 if radar else 4, 1, 2, 2, 2, 1, 1),
    )
    if kind == "pansharpened":
        pan = pair.mean(axis=1, keepdims=True) if chance.sometimes(0.5) else pair[:, :1]
        width = chance.within(1, 4)
        tints = blurred(pair, width) / blurred(pan, width).clip(abs(pan).mean() / 10)
        return pan * tints + faint * chance.sometimes(0.5)
    if kind == "grey":
        return pair[:, :1].repeat(bands, 1)
    if kind == "mixed":
        pair[:, -1] = pair[:, 0] + chance.one_of((-1, 1)) * pair[:, -2] * chance.within(0.5, 1)
    elif kind == "twin":
        pair[:, -1] = pair[:, 0] + faint[:, 0]
    elif kind == "gaps":
        for band in range(1, bands):
            cloud = chance.region(side, chance.within(0.05, 0.4))
            pair[:, band] = np.where(cloud, pair[:, band - 1], pair[:, band])
    elif kind == "smooth":
        pair[:, -1] = pair.std() * chance.field(side, 60)
    else:
        small = pair[:, bands // 2 :, ::2, ::2]
        size = side, side
        pair[:, bands // 2 :] = each(lambda plane: cv2.resize(plane, size, None, 0, 0, 2), small)
    return pair


def _stored(chance: Chance, pair: np.ndarray, sigma: float) -> np.ndarray:
    """Stores the image as bytes for display, as whole counts, or as it is."""
    if chance.sometimes(0.22):
        clipped = chance.one_of((0, chance.between(0.002, 0.04)))
        low, high = np.quantile(pair[0, :, ::3, ::3], (clipped, 1 - clipped))
        gamma = chance.one_of((1, chance.within(1, 2.4)))
        shown = ((pair - low) / (high - low + 1e-12)).clip(0, 1) ** (1 / gamma)
        pair = shown * np.float32(chance.one_of((255, chance.between(60, 255))))
        if chance.sometimes(0.35):
            quality = int(chance.within(60, 98))
            return np.array([_jpeg(exposure, quality) for exposure in pair])
        return _rounded(chance, pair)
    if chance.sometimes(0.05):  # saturation
        pair = pair.clip(None, np.quantile(pair[0, :, ::3, ::3], chance.within(0.6, 0.99)))
    pair = pair / np.float32(sigma * chance.between(0.03, 2))
    if chance.sometimes(0.25):  # a black level
        pair = pair + single(pair.mean() * chance.within(-3, 4))
    return _rounded(chance, pair) if chance.sometimes(0.65) else pair


def _rounded(chance: Chance, pair: np.ndarray) -> np.ndarray:
    """Rounds the second exposure on a shifted scale, so that rounding counts as noise."""
    shift = chance.rng.random(pair.shape[1:], np.float32)
    return np.array([pair[0].round(), (pair[1] + shift).round() - shift])


def _jpeg(bands: np.ndarray, quality: int) -> np.ndarray:
    def coded(image: np.ndarray) -> np.ndarray:
        stream = io.BytesIO()
        Image.fromarray(image.round().clip(0, 255).astype(np.uint8)).save(
            stream, "JPEG", quality=quality
        )
        return np.asarray(Image.open(stream), np.float32)

    if len(bands) == 3:
        return coded(bands.transpose(1, 2, 0)).transpose(2, 0, 1)
    return each(coded, bands)


def _damaged(chance: Chance, pair: np.ndarray, filled: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cuts holes, and returns the exposures with the mask of their valid pixels."""
    side = pair.shape[-1]
    pair = np.array(pair, np.float32)
    valid = np.ones(pair.shape[1:], bool)
    if filled:  # a hole that was filled by interpolation
        hole = chance.region(side, chance.within(0.03, 0.3))
        pair = np.where(hole, blurred(pair[0], chance.between(2, 10)), pair)
    if chance.sometimes(0.06):
        scattered = chance.rng.random((side, side)) < chance.between(0.01, 0.2)
        rows = np.arange(side)[:, None] % chance.rng.integers(6, 30) == 0
        valid &= ~chance.one_of((scattered, rows, chance.region(side, chance.within(0.05, 0.6))))
    elif chance.sometimes(0.02):  # resampling has blended a fill into the rims of holes
        holes = chance.field(side, chance.between(2, 10)) > chance.within(1, 2)
        share = blurred(holes, 0.4) * (blurred(holes, 0.4) > 0.02)
        pair += share * (pair.min() - pair.std() * chance.between(3, 300) - pair)
        valid &= share < 0.999
    if chance.sometimes(0.15):  # a collar, which must change no answer
        top, left, bottom, right = chance.rng.integers(1, side // 12 + 2, 4)
        inside = np.zeros((side, side), bool)
        inside[top:-bottom, left:-right] = True
        valid &= inside
    return pair, valid
