"""A frame redrawn on level ground, so that two frames from a moving camera can be compared."""

import functools
import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array, Image

NODES = 17  # a side; the lens projects these, and the cells between them are interpolated
BLUR_CELLS = 1.2  # every view ends up this sharp, from whatever height it was taken
SOURCE_BLUR_PX = 0.7  # what a pixel and its interpolation already contribute
BORDER_CELLS = 2
OUT_OF_VIEW_PX = -1e6
NO_MOTION = np.eye(2, 3)


@dataclass(frozen=True, slots=True, eq=False)
class Square:
    """A grid on level ground. Cell (x, y) lies x cells north and y cells east of the corner."""

    corner_ne_m: Array
    cell_m: float
    cells: int  # a side
    down_m: float

    @classmethod
    def around(cls, centre_ned_m: Array, reach_m: float, cell_m: float) -> "Square":
        half = max(math.ceil(reach_m / cell_m), 1)
        return cls(centre_ned_m[:2] - half * cell_m, cell_m, 2 * half + 1, float(centre_ned_m[2]))

    def to_ne_m(self, cells: Array) -> Array:
        return self.corner_ne_m + self.cell_m * cells

    def to_cells(self, points_ne_m: Array) -> Array:
        return (points_ne_m - self.corner_ne_m) / self.cell_m

    def cells_in(self, other: "Square") -> Array:
        """The 2x3 matrix that takes a cell of this grid to the same point of another."""
        return np.column_stack([np.eye(2) * self.cell_m / other.cell_m, other.to_cells(self.corner_ne_m)])

    def disc(self, centre_ne_m: Array, radius_m: float) -> Array:
        x, y = self.to_cells(centre_ne_m)
        steps = np.arange(self.cells)
        return np.square(steps - x) + np.square(steps - y)[:, None] <= (radius_m / self.cell_m) ** 2


@dataclass(frozen=True, slots=True, eq=False)
class GroundView:
    exposed_s: float
    camera_ned_m: Array
    square: Square
    image: Image  # grey or BGR, as the frame was
    seen: Image  # 1 where the cell was in the frame
    shadow: Image  # 1 where the aircraft's shadow may lie

    @property
    def height_m(self) -> float:
        return self.square.down_m - float(self.camera_ned_m[2])

    def cells_from(self, later: "GroundView", raised_m: float = 0.0) -> Array:
        """The 2x3 matrix from a later view's cells to this one's, for still things `raised_m` high.

        A camera at c and height h draws a point x that is z above the ground at c + (x - c) h / (h - z).
        """
        down_m = later.square.down_m - raised_m
        shrink = (down_m - later.camera_ned_m[2]) / later.height_m
        grow = self.height_m / (down_m - self.camera_ned_m[2])
        corner = later.camera_ned_m[:2] + shrink * (later.square.corner_ne_m - later.camera_ned_m[:2])
        drawn = self.camera_ned_m[:2] + grow * (corner - self.camera_ned_m[:2])
        scale = shrink * grow * later.square.cell_m / self.square.cell_m
        return np.column_stack([np.eye(2) * scale, self.square.to_cells(drawn)])


@dataclass(frozen=True, slots=True, eq=False)
class OwnShadow:
    """A cone from the aircraft, pointing away from the sun, that holds its shadow."""

    towards_sun_ned: Array
    radius_m: float  # at the aircraft
    spread_rad: float  # for the errors of heading and attitude

    def on(self, square: Square, camera_ned_m: Array) -> Array:
        steps_m = square.cell_m * np.arange(square.cells, dtype=np.float32)
        north_m, east_m = (
            np.float32(offset_m) + steps_m for offset_m in square.corner_ne_m - camera_ned_m[:2]
        )
        down_m, (to_north, to_east, to_down) = (
            square.down_m - float(camera_ned_m[2]),
            self.towards_sun_ned.tolist(),
        )
        along_m = -(to_north * north_m + to_east * east_m[:, None] + to_down * down_m)
        aside_m2 = np.square(north_m) + np.square(east_m)[:, None] + down_m**2 - np.square(along_m)
        return aside_m2 <= np.square(self.radius_m + BORDER_CELLS * square.cell_m + self.spread_rad * along_m)


def look_down(
    image: Image, exposed_s: float, lens: Lens, camera: CameraPose, square: Square, shadow: OwnShadow | None
) -> GroundView:
    """The camera must be above the square's level."""
    steps = np.linspace(0, square.cells - 1, NODES)
    nodes_ne_m = square.to_ne_m(np.dstack(np.meshgrid(steps, steps)))
    rays = np.dstack([nodes_ne_m, np.full((NODES, NODES), square.down_m)]) - camera.position_ned_m
    nodes_px = np.nan_to_num(lens.project(rays @ camera.ned_from_camera), nan=OUT_OF_VIEW_PX)

    pixel_m = (square.down_m - camera.position_ned_m[2]) / lens.focal_px
    while 2 * pixel_m <= square.cell_m and min(image.shape[:2]) > 8:
        image, nodes_px, pixel_m = cv2.pyrDown(image), nodes_px / 2, 2 * pixel_m
    weights = _interpolation(square.cells)
    x, y = (weights @ nodes_px[..., axis].astype(np.float32) @ weights.T for axis in (0, 1))
    drawn = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    blur = math.sqrt(max(BLUR_CELLS**2 - (SOURCE_BLUR_PX * pixel_m / square.cell_m) ** 2, 0.25))

    inside = (x >= 0) & (x <= image.shape[1] - 1) & (y >= 0) & (y <= image.shape[0] - 1)
    seen = shrunk(inside.view(np.uint8), BORDER_CELLS)
    shaded = shadow.on(square, camera.position_ned_m).view(np.uint8) if shadow else np.zeros_like(seen)
    smooth = cv2.GaussianBlur(drawn, (7, 7), blur)
    return GroundView(exposed_s, camera.position_ned_m, square, smooth, seen, shaded)


def warp(image: Image, source_from_target: Array, cells: int) -> Image:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, source_from_target, (cells, cells), None, flags, cv2.BORDER_REPLICATE)


def warp_mask(mask: Image, source_from_target: Array, cells: int) -> Image:
    """Zero beyond the mask's edge."""
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(mask, source_from_target, (cells, cells), None, flags)


def shrunk(mask: Image, cells: int) -> Image:
    side = np.ones((2 * cells + 1, 2 * cells + 1), np.uint8)
    return cv2.erode(mask, side, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))


def grown(mask: Image, cells: int) -> Image:
    return cv2.dilate(mask, np.ones((2 * cells + 1, 2 * cells + 1), np.uint8))


@functools.lru_cache(maxsize=256)
def _interpolation(cells: int) -> Array:
    """Cells x NODES: the weight of each node in each cell."""
    at = np.linspace(0, NODES - 1, cells)
    return np.maximum(1 - np.abs(at[:, None] - np.arange(NODES)), 0).astype(np.float32)
