"""Each point's distance from the fence, the keep-out zones and high ground, and the way around them."""

from typing import Any

import cv2
import numpy as np

from payload.geometry.fence import Fence
from payload.geometry.ground import Ground
from payload.guidance.watch.problem import RELIEF_CELLS, Design, Surroundings
from payload.records.arrays import Array

CELLS = 4 * RELIEF_CELLS
FRACTION_BITS = 4
SIGHT_SAMPLES = 48
PLENTY_M = 1e5


def survey(
    design: Design,
    here_m: complex,
    target_m: complex,
    fence: Fence | None,
    ground: Ground,
    highest_amsl_m: float,
) -> Surroundings:
    """The square holds all that one path can reach, and the target unless that is far off."""
    reach_m = 1.3 * design.horizon_s * design.limits.max_airspeed_m_s
    towards_m = (target_m - here_m) * min(1.0, 2 * reach_m / max(abs(target_m - here_m), 1.0))
    side_m = 2 * reach_m + max(abs(towards_m.real), abs(towards_m.imag))
    corner_m = here_m + towards_m / 2 - side_m * (0.5 + 0.5j)
    places_m = corner_m + _cell_centres(RELIEF_CELLS) * side_m
    heights_m = ground.height_amsl_m(places_m.real.copy(), places_m.imag.copy())
    return Surroundings(corner_m, side_m, fence, ~(heights_m <= highest_amsl_m))


def _cell_centres(cells: int) -> Any:
    shares = (np.arange(cells) + 0.5) / cells
    return shares[:, None] + 1j * shares


class ClearanceMap:
    """A raster of signed distance, whose cost does not grow with the fence's corners."""

    def __init__(self, surroundings: Surroundings | None) -> None:
        self._corner_m, self._cell_m = 0j, 1.0
        self._distances_m = np.full((CELLS, CELLS), PLENTY_M, np.float32)
        if surroundings is not None:
            self._corner_m, self._cell_m = surroundings.corner_m, surroundings.side_m / CELLS
            if not (free := self._free(surroundings)).all():
                inside, outside = (cv2.distanceTransform(m, cv2.DIST_L2, 5) for m in (free, 1 - free))
                self._distances_m = (
                    np.minimum(inside, CELLS) - np.minimum(outside, CELLS) - 1
                ) * self._cell_m

    def _free(self, surroundings: Surroundings) -> Any:
        low = ~surroundings.too_high.repeat(CELLS // RELIEF_CELLS, 0).repeat(CELLS // RELIEF_CELLS, 1)
        if surroundings.fence is None:
            return low.astype(np.uint8)
        fence, free = surroundings.fence, low.astype(np.uint8)
        for ring_ne_m in fence.boundaries_ne_m:
            free &= self._inside(ring_ne_m)
        for zone_ne_m in fence.avoided_ne_m:
            free &= 1 - self._inside(zone_ne_m, fence.zone_room_m)
        return free

    def _inside(self, ring_ne_m: Array, room_m: float | None = None) -> Any:
        corners_m = ring_ne_m - (self._corner_m.real, self._corner_m.imag)
        pixels = np.round((corners_m[:, ::-1] / self._cell_m - 0.5) * 2**FRACTION_BITS).astype(np.int32)
        inside = cv2.fillPoly(np.zeros((CELLS, CELLS), np.uint8), [pixels], (1,), shift=FRACTION_BITS)
        if room_m is not None:
            cv2.polylines(
                inside, [pixels], True, (1,), 1 + round(2 * room_m / self._cell_m), shift=FRACTION_BITS
            )
        return inside

    def at_m(self, places_m: Any) -> Any:
        """Negative outside the fence or over high ground. Beyond the square, its border's value holds."""
        cells = (places_m - self._corner_m) / self._cell_m
        rows, columns = (np.clip(part, 0, CELLS - 1).astype(np.intp) for part in (cells.real, cells.imag))
        return self._distances_m[rows, columns]

    def gradient(self, places_m: Any) -> Any:
        step_m = 3 * self._cell_m
        north, east = (self.at_m(places_m + d) - self.at_m(places_m - d) for d in (step_m, 1j * step_m))
        return (north + 1j * east) / (2 * step_m)

    def lure_m(self, here_m: complex, target_m: complex, need_m: float) -> complex:
        """The point to head for: the target, or if something is in the way, a visible point that leads around
        it.
        """
        least_m = min(need_m, float(self.at_m(here_m))) - 2 * self._cell_m
        shares = np.linspace(0, 1, SIGHT_SAMPLES)
        if self.at_m(here_m + (target_m - here_m) * shares).min() >= least_m:
            return target_m
        places_m = self._corner_m + _cell_centres(RELIEF_CELLS) * CELLS * self._cell_m
        is_free = self.at_m(places_m) >= need_m
        if not is_free.any():
            return target_m
        regions = cv2.connectedComponents(is_free.astype(np.uint8))[1]
        is_free = regions == regions.flat[np.where(is_free, np.abs(places_m - here_m), np.inf).argmin()]
        goal = int(np.where(is_free, np.abs(places_m - target_m), np.inf).argmin())
        steps, free_m = _steps_from(goal, is_free)[is_free], places_m[is_free]
        is_visible = self.at_m(here_m + np.outer(free_m - here_m, shares)).min(axis=1) >= least_m - need_m / 4
        best = int(np.where(is_visible, steps, np.inf).argmin())
        return target_m if steps[best] == 0 else complex(free_m[best])


def _steps_from(goal: int, is_free: Any) -> Any:
    """A wavefront through the free cells, which are all connected."""
    reached, steps = np.zeros(is_free.shape, np.uint8), np.zeros(is_free.shape)
    reached.flat[goal] = 1
    while (waiting := is_free & (reached == 0)).any():
        steps += waiting
        reached = cv2.dilate(reached, np.ones((3, 3), np.uint8)) & is_free
    return steps
