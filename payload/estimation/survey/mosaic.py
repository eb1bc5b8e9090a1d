"""Lays a flight's frames on the ground, as one picture with north up."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import cv2
import numpy as np

from payload.estimation.survey.flight import AdjustedFlight
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Image

MAX_REACH_HEIGHTS = 4.0  # ground further off is seen too flatly to draw
MESH = 24  # cells a side, over which a frame's warp is interpolated
FEATHER = 12  # of the 255 steps from a frame's edge to its middle
MID_GREY, EVENING, MAX_GAIN = 115.0, 0.8, 5.0  # exposures are evened out, but not wholly
UNTIED_RANK = 0.25  # a frame on its logged pose gives way to adjusted ones


@dataclass(frozen=True, slots=True, eq=False)
class Mosaic:
    local: LocalFrame
    north_m: float  # of the top edge
    west_m: float  # the left edge's distance east
    metres_per_px: float
    image: Image  # BGR
    seen: Image  # 255 where a frame lies, and otherwise 0

    def within(self, side_px: int) -> "Mosaic":
        """The same, shrunk by a whole factor if need be."""
        factor = math.ceil(max(self.seen.shape) / side_px)
        rows, columns = (max(side // factor, 1) for side in self.seen.shape)
        image, seen = (
            cv2.resize(
                each[: rows * factor, : columns * factor], (columns, rows), interpolation=cv2.INTER_AREA
            )
            for each in (self.image, self.seen)
        )
        seen[seen < 255] = 0
        return Mosaic(self.local, self.north_m, self.west_m, self.metres_per_px * factor, image, seen)


@dataclass(frozen=True, slots=True, eq=False)
class _Footprint:
    least_ne_m: Array
    most_ne_m: Array
    width_m: float  # what the frame's width would span at the scale of its nearest ground
    reach_m: float


def lay_mosaic(
    flight: AdjustedFlight,
    sequences: Collection[int],
    picture_of: Callable[[int], Image],
    max_side_px: int,
    show_progress: Callable[[float], None] = lambda _: None,
) -> Mosaic | None:
    """Each part of the ground comes from the frame that has it nearest its middle. None if none shows any.

    The pictures may be shrunk copies of the frames.
    """
    footprints = {n: found for n in sequences if n in flight and (found := _footprint(flight, n))}
    if not footprints:
        return None
    south_m, west_m = np.min([each.least_ne_m for each in footprints.values()], axis=0).tolist()
    north_m, east_m = np.max([each.most_ne_m for each in footprints.values()], axis=0).tolist()
    finest_m = (
        np.median([each.width_m for each in footprints.values()]) / picture_of(min(footprints)).shape[1]
    )
    metres_per_px = max(float(finest_m), max(north_m - south_m, east_m - west_m) / (max_side_px - 1))
    shape = int((north_m - south_m) / metres_per_px) + 1, int((east_m - west_m) / metres_per_px) + 1
    ranks = np.zeros(shape, np.uint8)
    mosaic = Mosaic(flight.local, north_m, west_m, metres_per_px, np.zeros((*shape, 3), np.uint8), ranks)
    for done, (sequence, footprint) in enumerate(footprints.items()):
        _paint(mosaic, flight, sequence, footprint, picture_of(sequence))
        show_progress((done + 1) / len(footprints))
    ranks[ranks > 0] = 255
    return mosaic


def _footprint(flight: AdjustedFlight, sequence: int) -> _Footprint | None:
    lens, position = flight.lens(sequence), flight.camera(sequence).position_ned_m
    height_m = float(flight.solution.relief.above_m(position[None])[0])
    grid = np.stack(
        np.meshgrid(np.linspace(0, lens.width - 1, 5), np.linspace(0, lens.height - 1, 5)), axis=-1
    )
    offsets = flight.on_ground(sequence, grid.reshape(-1, 2)) - position
    ranges_m, reach_m = np.linalg.norm(offsets, axis=1), MAX_REACH_HEIGHTS * height_m
    if height_m < 1 or not (ranges_m < reach_m).any():
        return None
    met = np.isfinite(ranges_m)
    points = position[:2] + offsets[met, :2] * np.minimum(reach_m / ranges_m[met, None], 1.0)
    width_m = ranges_m[met].min() * lens.width / lens.focal_px
    return _Footprint(points.min(axis=0), points.max(axis=0), width_m, reach_m)


def _paint(
    mosaic: Mosaic, flight: AdjustedFlight, sequence: int, footprint: _Footprint, picture: Image
) -> None:
    """While it is painted, `mosaic.seen` holds how near the middle of its frame each pixel was."""
    corner, step_m = np.array([mosaic.north_m, mosaic.west_m]), mosaic.metres_per_px * np.array([-1, 1])
    ends = ((np.array([footprint.least_ne_m, footprint.most_ne_m]) - corner) / step_m).astype(int)
    (top, left), (bottom, right) = ends.min(axis=0), np.minimum(ends.max(axis=0) + 1, mosaic.seen.shape)
    rows, columns = int(bottom - top), int(right - left)
    shares = np.linspace(0, 1, MESH + 1)
    mesh = np.stack(np.meshgrid(top + rows * shares, left + columns * shares, indexing="ij"), axis=-1)
    points = corner + step_m * mesh.reshape(-1, 2)
    points = np.c_[points, -flight.solution.relief.height_amsl_m(points)]
    lens, pixels = flight.lens(sequence), flight.pixels_of(sequence, points, beyond_edge=True)
    pixels[np.linalg.norm(points - flight.camera(sequence).position_ned_m, axis=1) > footprint.reach_m] = (
        np.nan
    )
    at_mesh = np.nan_to_num((pixels + 0.5) / (lens.width, lens.height), nan=-1e3).reshape(
        MESH + 1, MESH + 1, 2
    )
    within = _stretch(rows) @ at_mesh.astype(np.float32).transpose(2, 0, 1) @ _stretch(columns).T

    scale = footprint.width_m / picture.shape[1] / mosaic.metres_per_px
    if scale < 0.7:
        picture = cv2.resize(
            picture, None, fx=max(scale, 0.02), fy=max(scale, 0.02), interpolation=cv2.INTER_AREA
        )
    gain = min((MID_GREY / max(np.mean(cv2.mean(picture)[:3]), 1.0)) ** EVENING, MAX_GAIN)
    picture = cv2.convertScaleAbs(picture, alpha=gain)
    x, y = within[0] * picture.shape[1] - 0.5, within[1] * picture.shape[0] - 0.5
    warped = cv2.remap(picture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    across, down = np.maximum(4 * within * (1 - within), 0)
    rank = np.ceil(across * down * (254 if sequence in flight.tied else 254 * UNTIED_RANK))
    image, before = mosaic.image[top:bottom, left:right], mosaic.seen[top:bottom, left:right]
    share = np.clip(0.5 + (rank - before) / np.minimum(2 * FEATHER, 2 * (rank + before) + 1e-3), 0, 1)
    share = (share * (rank > 0)).astype(np.float32)
    image[:] = cv2.blendLinear(warped, np.ascontiguousarray(image), share, 1 - share)
    np.maximum(before, rank.astype(np.uint8), out=before)


def _stretch(pixels: int) -> Array:
    """Linear interpolation from the mesh's lines to the middles of this many pixels."""
    at = (np.arange(pixels, dtype=np.float32) + 0.5) * MESH / pixels
    return np.maximum(1 - np.abs(at[:, None] - np.arange(MESH + 1, dtype=np.float32)), 0)
