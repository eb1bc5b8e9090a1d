"""Refines a rough disparity, and keeps it only where the two pictures bear it out.

Matching smooths narrow things away. What it missed still shows, as a patch where the warped right image
differs from the left by more than noise does; such a patch is reported as not measured.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.vision.stereo import subpixel
from payload.vision.stereo.range_map import MIN_DISPARITY_PX, RangeMap
from payload.vision.stereo.rectify import RectifiedPair
from payload.vision.stereo.subpixel import WINDOW_PX, Fit

FILL_PX = 15  # gaps in the rough match are bridged from this far around, and then checked like the rest
MIN_FILL_SHARE = 0.05
EDGE_OVER_USUAL = 8.0  # gradient energy, over the median around it, at which a pixel's weight halves
EDGE_SIGMA_PX = 0.2  # of a window that holds nothing but such an edge
LEVELS_PER_GREY = 8  # that median is taken in bytes
WIDE_PX = 11
STEADY_SIGMAS = 3.0
TRUSTED_OVER_TYPICAL = 4.0  # misfit; a worse match would upset the comparison of brightness
# Σ g h / Σ g², over the wide window and over the nearest ones. Noise at its best match gives about 0.35.
MIN_WIDE_CORRELATION, MIN_NEAR_CORRELATION = 0.5, 0.15
MIN_SHARED = 0.7  # grey levels² a window: rounding to 8 bits alone can give less
ROUNDING_MISFIT = 0.6  # grey levels² a window
MISFIT_OVER_USUAL = 4.0
MISFIT_OVER_TEXTURE = 0.25  # fine detail aliases, and so differs between the views by a share of its strength
MEDIAN_OVER_QUARTILE = 1.35  # of noise's misfit. Among obstacles the median itself is mostly their doing
MAX_NOISE_OVER_USUAL = 2.5  # misfit beyond this is shape, and calling it noise would hide the shape
NOISE_AREA_PX = 4.0  # softening spreads each pixel's noise, so a window holds fewer independent samples
BLANK_REACH_PX = 12  # a wide window borrows texture from this far, along its diagonal
BLANK_OVER_NOISE = 3.0  # gradient energy, over the usual in blank ground
BLANK_CORE_PX = 7  # the side of the least blank area; smaller ones are mostly ground that an obstacle hides
BLANK_EDGE_PX = 6  # covers the blur of its outline, and the tip of a corner
SAMPLE = np.s_[::9, ::9]  # enough pixels for a median


@dataclass(frozen=True, slots=True, eq=False)
class _Texture:
    weight: Array  # of each pixel
    energy: Array  # each window's weighted squared gradients, across and down
    edge_share: Array  # of that energy, which the weights took away
    local: Array  # the mean squared gradient of each pixel and its neighbours


def measure(lens: Lens, pair: RectifiedPair, rough_px: Array) -> RangeMap:
    left, right = subpixel.soften(pair.left), subpixel.soften(pair.right)
    texture = _texture(left)
    for image, unseen in zip((left, right), pair.unseen or (), strict=False):
        image[cv2.dilate(unseen, np.ones((3, 3), np.uint8)) > 0] = np.nan
    fit = subpixel.refine(left, right, _bridged(rough_px), weight=texture.weight)
    misfits = fit.misfit[SAMPLE][rough_px[SAMPLE] >= 0]
    typical = float(np.median(misfits)) if len(misfits) else ROUNDING_MISFIT
    steady_px = _steadied(fit, typical)
    trusted = (rough_px >= 0) & (texture.weight > 0.5) & (fit.misfit <= TRUSTED_OVER_TYPICAL * typical)
    fit = subpixel.refine(left, right, steady_px, weight=texture.weight, trusted=trusted)
    seen = _seen_by_both(left, right, steady_px) & (
        np.minimum(fit.disparity_px, steady_px) >= MIN_DISPARITY_PX
    )
    np.copyto(fit.disparity_px, np.float32(np.nan), where=~seen)
    np.copyto(steady_px, np.float32(np.nan), where=~seen)
    return RangeMap(lens, pair.view, fit.disparity_px, _sigma_px(fit, texture, seen), steady_px)


def _mean(values: Array, side_px: int) -> Array:
    return cv2.blur(values, (side_px, side_px))


def _texture(left: Array) -> _Texture:
    """An edge much stronger than the texture around it is played down.

    It would outweigh that texture, yet it is the likeliest thing to be wrong: an outline that belongs to a
    nearer surface, or a shadow's aliased edge.
    """
    across, down = (cv2.Sobel(left, cv2.CV_32F, x, 1 - x, ksize=1, scale=0.5) for x in (1, 0))
    energy = across * across + down * down
    local = _mean(energy, 3)
    levels = cv2.convertScaleAbs(np.sqrt(local[::4, ::4]), alpha=LEVELS_PER_GREY)
    usual = np.square((cv2.medianBlur(levels, 7) + np.float32(1)) / np.float32(LEVELS_PER_GREY))
    weight = 1 / (1 + np.square(local / cv2.resize(EDGE_OVER_USUAL * usual, left.shape[::-1])))
    kept, whole = _mean(weight * energy, WINDOW_PX), _mean(energy, WINDOW_PX)
    return _Texture(weight, kept * WINDOW_PX**2, 1 - kept / (whole + np.float32(1e-4)), local)


def _bridged(rough_px: Array) -> Array:
    some_px = rough_px[::2, ::2]
    share = _mean((some_px >= 0).astype(np.float32), FILL_PX // 2)
    around_px = _mean(np.maximum(some_px, 0), FILL_PX // 2) / np.maximum(share, np.float32(MIN_FILL_SHARE))
    around_px[share < MIN_FILL_SHARE] = -1
    return np.where(
        rough_px >= 0, rough_px, cv2.resize(around_px, rough_px.shape[::-1], interpolation=cv2.INTER_NEAREST)
    )


def _steadied(fit: Fit, typical_misfit: float) -> Array:
    """The next guess: each pixel's wider surroundings, unless its own window clearly says otherwise."""
    own_px = cv2.patchNaNs(fit.disparity_px, -1)
    known = own_px >= 0
    weight = np.maximum(fit.shared, np.float32(1e-2)) * known
    change_px = _mean(weight * own_px, WIDE_PX) / (_mean(weight, WIDE_PX) + np.float32(1e-12)) - own_px
    noise = typical_misfit * NOISE_AREA_PX / WINDOW_PX**2
    change_px *= known & (change_px * change_px * weight < STEADY_SIGMAS**2 * noise)
    return own_px + change_px


def _seen_by_both(left: Array, right: Array, disparity_px: Array) -> Array:
    """Pixels whose whole window lies in both pictures."""
    pixels: Array = np.indices(left.shape, np.float32)
    rows, columns = pixels
    there = cv2.remap(right, columns - disparity_px, rows, cv2.INTER_NEAREST, borderValue=(np.nan,))
    seen = (np.isfinite(there + left) & (disparity_px >= 0)).view(np.uint8)
    return cv2.erode(seen, np.ones((WINDOW_PX, WINDOW_PX), np.uint8), borderValue=(0,)).view(bool)


def _sigma_px(fit: Fit, texture: _Texture, seen: Array) -> Array:
    """σ² = NOISE_AREA × s² × Σ g² / (Σ g h)², where s² is a pixel's misfit, kept near the usual."""
    shared = _mean(fit.shared, WIDE_PX)
    correlation = shared / (_mean(fit.energy, WIDE_PX) + np.float32(1e-6))
    good = seen & (correlation > MIN_WIDE_CORRELATION) & (shared > MIN_SHARED)
    good &= (
        _mean(fit.shared - MIN_NEAR_CORRELATION * fit.energy, WINDOW_PX) > MIN_NEAR_CORRELATION * MIN_SHARED
    )
    usual = _usual_misfit(fit.misfit, texture.energy, good)
    fits = fit.misfit < MISFIT_OVER_USUAL * usual + MISFIT_OVER_TEXTURE * texture.energy
    good &= fits & ~_whole_blank_areas(seen & fits & ~good, texture.local)
    information = np.maximum(fit.shared * np.minimum(correlation, 1), np.float32(0.1 * MIN_SHARED))
    variance = (
        np.minimum(np.maximum(fit.misfit, usual), MAX_NOISE_OVER_USUAL * usual)
        * np.float32(NOISE_AREA_PX / WINDOW_PX**2)
        / information
    )
    variance += np.square(EDGE_SIGMA_PX * np.square(texture.edge_share))
    np.copyto(variance, np.float32(np.inf), where=~good)
    return np.sqrt(variance, out=variance)


def _whole_blank_areas(blank: Array, energy: Array) -> Array:
    """Spreads the pixels that were found blank to where the texture really begins.

    A window on the rim of a puddle or a sheet matches by the texture beside it, and would report the rim as
    measured ground.
    """
    step, core = np.ones((3, 3), np.uint8), np.ones((BLANK_CORE_PX, BLANK_CORE_PX), np.uint8)
    area = cv2.morphologyEx(blank.view(np.uint8), cv2.MORPH_OPEN, core)
    if not area.any():
        return area.view(bool)
    noise = np.median(energy[area.view(bool)])
    as_faint = (energy <= BLANK_OVER_NOISE * noise).view(np.uint8)
    for _ in range(BLANK_REACH_PX):
        area = cv2.bitwise_or(area, cv2.bitwise_and(cv2.dilate(area, step), as_faint))
    return cv2.dilate(area, step, iterations=BLANK_EDGE_PX).view(bool)


def _usual_misfit(misfit: Array, energy: Array, good: Array) -> Array:
    """Noise plus a share of the texture: a line through the fainter and the stronger half of the windows."""
    misfits, energies = misfit[SAMPLE][good[SAMPLE]], energy[SAMPLE][good[SAMPLE]]
    if len(misfits) < 2:
        return np.full_like(misfit, ROUNDING_MISFIT)
    halves = np.array_split(np.argsort(energies), 2)
    (faint, faint_misfit), (strong, strong_misfit) = (
        (float(np.median(energies[half])), MEDIAN_OVER_QUARTILE * float(np.percentile(misfits[half], 25)))
        for half in halves
    )
    share = min(max((strong_misfit - faint_misfit) / max(strong - faint, 1e-6), 0), MISFIT_OVER_TEXTURE)
    return max(faint_misfit - share * faint, ROUNDING_MISFIT) + share * energy
