"""Refines a rough disparity, and keeps it only where the two pictures bear it out.

Matching smooths narrow things away. What it missed still shows, as a patch where the warped right image
differs from the left by more than noise does; such a patch is reported as not measured.
"""

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.jit import kernel
from payload.records.arrays import Array
from payload.vision.quantiles import median, quantile
from payload.vision.stereo import subpixel
from payload.vision.stereo.range_map import MIN_DISPARITY_PX, RangeMap
from payload.vision.stereo.rectify import RectifiedPair
from payload.vision.stereo.subpixel import WINDOW_PX, Fit
from payload.vision.stereo.texture import Texture, measure_texture, window_mean

FILL_PX = 15  # gaps in the rough match are bridged from this far around, and then checked like the rest
MIN_FILL_SHARE = 0.05
EDGE_SIGMA_PX = 0.2  # of a window that holds nothing but an edge that `texture` plays down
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


def measure(lens: Lens, pair: RectifiedPair, rough_px: Array) -> RangeMap:
    left, right = subpixel.soften(pair.left), subpixel.soften(pair.right)
    texture = measure_texture(left)
    for image, unseen in zip((left, right), pair.unseen or (), strict=False):
        image[cv2.dilate(unseen, np.ones((3, 3), np.uint8)) > 0] = np.nan
    fit = subpixel.refine(left, right, _bridged(rough_px), weight=texture.weight)
    misfits = fit.misfit[SAMPLE][rough_px[SAMPLE] >= 0]
    typical = median(misfits) if len(misfits) else ROUNDING_MISFIT
    steady_px = _steadied(fit, typical)
    trusted = (rough_px >= 0) & (texture.weight > 0.5) & (fit.misfit <= TRUSTED_OVER_TYPICAL * typical)
    fit = subpixel.refine(left, right, steady_px, weight=texture.weight, trusted=trusted)
    window = np.ones((WINDOW_PX, WINDOW_PX), np.uint8)
    seen = cv2.erode(_in_both_pictures(left, right, steady_px), window, borderValue=(0,)).view(bool)
    _forget_unseen(seen, fit.disparity_px, steady_px)
    return RangeMap(lens, pair.view, fit.disparity_px, _sigma_px(fit, texture, seen), steady_px)


def _bridged(rough_px: Array) -> Array:
    some_px = np.ascontiguousarray(rough_px[::2, ::2])
    share = window_mean((some_px >= 0).astype(np.float32), FILL_PX // 2)
    around_px = window_mean(np.maximum(some_px, 0), FILL_PX // 2) / np.maximum(
        share, np.float32(MIN_FILL_SHARE)
    )
    around_px[share < MIN_FILL_SHARE] = -1
    bridged_px = cv2.resize(around_px, rough_px.shape[::-1], interpolation=cv2.INTER_NEAREST)
    return cv2.copyTo(rough_px, (rough_px >= 0).view(np.uint8), bridged_px)


def _steadied(fit: Fit, typical_misfit: float) -> Array:
    """The next guess: each pixel's wider surroundings, unless its own window clearly says otherwise."""
    weight, weighted_px = _weighted(fit.disparity_px, fit.shared)
    limit = np.float32(STEADY_SIGMAS**2 * typical_misfit * NOISE_AREA_PX / WINDOW_PX**2)
    steady_px = window_mean(weighted_px, WIDE_PX)
    _steady(fit.disparity_px, weight, window_mean(weight, WIDE_PX), limit, steady_px)
    return steady_px


@kernel
def _weighted(own_px: Array, shared: Array) -> tuple[Array, Array]:
    """Each pixel's weight, and its disparity times that. Both are zero where it is unknown."""
    f, weight, weighted_px = np.float32, np.empty_like(shared), np.empty_like(shared)
    for y in range(len(shared)):
        for x in range(shared.shape[1]):
            own, share = own_px[y, x], max(shared[y, x], f(1e-2))
            weight[y, x], weighted_px[y, x] = share if own >= 0 else f(0), share * own if own >= 0 else f(0)
    return weight, weighted_px


@kernel
def _steady(own_px: Array, weight: Array, wide_weight: Array, limit: np.float32, out: Array) -> None:
    """`out` comes in as the wide mean of the weighted disparities. It is negative where they are unknown."""
    f = np.float32
    for y in range(len(out)):
        for x in range(out.shape[1]):
            own = own_px[y, x]
            change = out[y, x] / (wide_weight[y, x] + f(1e-12)) - own
            steady = own + change if change * change * weight[y, x] < limit else own
            out[y, x] = steady if own >= 0 else f(-1)


@kernel
def _in_both_pictures(left: Array, right: Array, disparity_px: Array) -> Array:
    """NaN in a picture marks what its camera does not see."""
    f, out = np.float32, np.empty(left.shape, np.uint8)
    columns = np.empty(left.shape[1], np.int32)
    for y in range(len(left)):
        for x in range(len(columns)):  # apart from the look-ups, so that it is vectorised
            column = np.rint(f(np.int32(x)) - disparity_px[y, x])
            is_seen = (disparity_px[y, x] >= 0) & (column >= 0) & (left[y, x] == left[y, x])
            out[y, x], columns[x] = is_seen, np.int32(column if is_seen else f(0))
        for x in range(len(columns)):
            there = right[y, np.uint32(columns[x])]
            out[y, x] &= there == there
    return out


@kernel
def _forget_unseen(seen: Array, disparity_px: Array, steady_px: Array) -> None:
    """A point too far to range counts as unseen too."""
    f = np.float32
    for y in range(len(seen)):
        for x in range(seen.shape[1]):
            own, steady = disparity_px[y, x], steady_px[y, x]
            is_seen = seen[y, x] & (own >= f(MIN_DISPARITY_PX)) & (steady >= f(MIN_DISPARITY_PX))
            seen[y, x] = is_seen
            disparity_px[y, x], steady_px[y, x] = (
                own if is_seen else f(np.nan),
                steady if is_seen else f(np.nan),
            )


def _sigma_px(fit: Fit, texture: Texture, seen: Array) -> Array:
    near = window_mean(cv2.scaleAdd(fit.energy, -MIN_NEAR_CORRELATION, fit.shared), WINDOW_PX)
    information = window_mean(fit.energy, WIDE_PX)
    good = _correlated(seen, fit.shared, window_mean(fit.shared, WIDE_PX), near, information)
    usual = _usual_misfit(fit.misfit[SAMPLE][good[SAMPLE]], WINDOW_PX**2 * texture.kept[SAMPLE][good[SAMPLE]])
    sigma_px, blank = _judge(seen, good, information, fit.misfit, (texture.kept, texture.whole), usual)
    sigma_px[_whole_blank_areas(blank, texture.local)] = np.inf
    return sigma_px


@kernel
def _correlated(seen: Array, shared: Array, wide_shared: Array, near: Array, information: Array) -> Array:
    """Where the two views show the same texture.

    `information` comes in as the wide mean of Σ g², and leaves as (Σ g h)² / Σ g².
    """
    f, good = np.float32, np.empty_like(seen)
    for y in range(len(seen)):
        for x in range(seen.shape[1]):
            correlation = wide_shared[y, x] / (information[y, x] + f(1e-6))
            is_wide = (correlation > f(MIN_WIDE_CORRELATION)) & (wide_shared[y, x] > f(MIN_SHARED))
            good[y, x] = seen[y, x] & is_wide & (near[y, x] > f(MIN_NEAR_CORRELATION * MIN_SHARED))
            information[y, x] = max(shared[y, x] * min(correlation, f(1)), f(0.1 * MIN_SHARED))
    return good


@kernel
def _judge(
    seen: Array,
    good: Array,
    information: Array,
    misfit: Array,
    energies: tuple[Array, Array],
    usual_misfit: tuple[float, float],
) -> tuple[Array, Array]:
    """Each pixel's standard deviation, and whether it is blank: it fits, but shows no shared texture.

    σ² = NOISE_AREA × s² / information, where s² is the pixel's misfit, kept near the usual.
    """
    f, (kept, whole) = np.float32, energies
    sigma_px, blank = np.empty_like(misfit), np.empty_like(seen)
    for y in range(len(seen)):
        for x in range(seen.shape[1]):
            energy = f(WINDOW_PX**2) * kept[y, x]
            usual = f(usual_misfit[0]) + f(usual_misfit[1]) * energy
            fits = misfit[y, x] < f(MISFIT_OVER_USUAL) * usual + f(MISFIT_OVER_TEXTURE) * energy
            noise = min(max(misfit[y, x], usual), f(MAX_NOISE_OVER_USUAL) * usual)
            edge_share = f(1) - kept[y, x] / (whole[y, x] + f(1e-4))
            edge_px = f(EDGE_SIGMA_PX) * edge_share * edge_share
            sigma = np.sqrt(noise * f(NOISE_AREA_PX / WINDOW_PX**2) / information[y, x] + edge_px * edge_px)
            sigma_px[y, x] = sigma if good[y, x] & fits else f(np.inf)
            blank[y, x] = seen[y, x] & fits & (not good[y, x])
    return sigma_px, blank


def _whole_blank_areas(blank: Array, energy: Array) -> Array:
    """Spreads the pixels that were found blank to where the texture really begins.

    A window on the rim of a puddle or a sheet matches by the texture beside it, and would report the rim as
    measured ground.
    """
    step, core = np.ones((3, 3), np.uint8), np.ones((BLANK_CORE_PX, BLANK_CORE_PX), np.uint8)
    area = cv2.morphologyEx(blank.view(np.uint8), cv2.MORPH_OPEN, core)
    if not area.any():
        return area.view(bool)
    noise = median(energy[area.view(bool)])
    as_faint = (energy <= BLANK_OVER_NOISE * noise).view(np.uint8)
    for _ in range(BLANK_REACH_PX):
        area = cv2.bitwise_or(area, cv2.bitwise_and(cv2.dilate(area, step), as_faint))
    return cv2.dilate(area, step, iterations=BLANK_EDGE_PX).view(bool)


def _usual_misfit(misfits: Array, energies: Array) -> tuple[float, float]:
    """Noise, and a share of the texture: a line through the fainter and the stronger half of the windows."""
    if len(misfits) < 2:
        return ROUNDING_MISFIT, 0.0
    halves = np.array_split(np.argsort(energies), 2)
    (faint, faint_misfit), (strong, strong_misfit) = (
        (median(energies[half]), MEDIAN_OVER_QUARTILE * quantile(misfits[half], 0.25)) for half in halves
    )
    share = min(max((strong_misfit - faint_misfit) / max(strong - faint, 1e-6), 0.0), MISFIT_OVER_TEXTURE)
    return max(faint_misfit - share * faint, ROUNDING_MISFIT), share
