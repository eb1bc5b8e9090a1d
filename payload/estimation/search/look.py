"""Kim's detection likelihood: for each cell, the chance that a target there shows in one frame."""

import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.search.detection import DetectionModel
from payload.geometry.area import Alignment, Grid
from payload.geometry.ground import FlatGround, Ground
from payload.geometry.lens import Lens
from payload.geometry.photo_lens import zoomed
from payload.jit import kernel
from payload.records.arrays import Array
from payload.records.frame import QUALITY_TILES, FrameQuality

MAX_SAMPLES = 900  # a larger footprint is sampled at every second or third cell
NEGLIGIBLE = 0.02
EDGE_SIGMAS = 2.5
LOGISTIC_PER_SIGMA = math.log(5.289)  # the logistic curve that meets the normal one at one deviation
HIDDEN_BY_M = 3.0  # a ray that meets the ground this much sooner is blocked
MAX_REACH_M = 3000.0


@dataclass(frozen=True, slots=True, eq=False)
class Look:
    exposed_s: float
    camera_m: Array  # north and east in the area's frame, and height above the ground in view
    row: int  # of the first cell
    column: int
    chances: Array

    @property
    def window(self) -> tuple[slice, slice]:
        rows, columns = self.chances.shape
        return slice(self.row, self.row + rows), slice(self.column, self.column + columns)

    def chance_at(self, cell: tuple[int, int]) -> float:
        (rows, columns), row, column = self.chances.shape, cell[0] - self.row, cell[1] - self.column
        return float(self.chances[row, column]) if 0 <= row < rows and 0 <= column < columns else 0.0


@kernel
def coverage(
    pixels: Array, step_m: float, width: float, height: float, blur_px: float, blur_m: float, inset_m: float
) -> tuple[Array, Array]:
    """The chance of being in the picture, and metres a pixel, inside a lattice of projected ground points.

    Each of the four borders is a logistic step (Kim's 17). Ground that faces away is mirrored, and gets 0.
    """
    rows, columns = pixels.shape[0] - 2, pixels.shape[1] - 2
    in_view, resolution = np.zeros((rows, columns)), np.full((rows, columns), np.inf)
    for row in range(rows):
        for column in range(columns):
            x, y = pixels[row + 1, column + 1, 0] + 0.5, pixels[row + 1, column + 1, 1] + 0.5
            north_x = pixels[row + 2, column + 1, 0] - pixels[row, column + 1, 0]
            north_y = pixels[row + 2, column + 1, 1] - pixels[row, column + 1, 1]
            east_x = pixels[row + 1, column + 2, 0] - pixels[row + 1, column, 0]
            east_y = pixels[row + 1, column + 2, 1] - pixels[row + 1, column, 1]
            area_px = north_x * east_y - north_y * east_x
            if not (area_px > 0 and math.isfinite(x + y)):
                continue
            px_per_m = math.sqrt(area_px) / (2 * step_m)
            sharpness = LOGISTIC_PER_SIGMA / math.hypot(blur_px, blur_m * px_per_m)
            chance = 1.0
            for inside_px in (x, width - x, y, height - y):
                chance /= 1 + math.exp(min((inset_m * px_per_m - inside_px) * sharpness, 50.0))
            in_view[row, column], resolution[row, column] = chance, 1 / px_per_m
    return in_view, resolution


class LookModel:
    """Turns views into looks. The work follows the footprint, whatever the size of the grid."""

    def __init__(self, lens: Lens, grid: Grid, model: DetectionModel) -> None:
        self._main_lens, self._grid, self._model = lens, grid, model
        self._use_zoom(1.0)

    def _use_zoom(self, zoom: float) -> None:
        lens = self._lens = zoomed(self._main_lens, zoom)
        self._zoom = zoom
        self._reach_m = min(1.5 * lens.focal_px * self._model.coarsest_m_per_px(NEGLIGIBLE), MAX_REACH_M)
        lattice = np.linspace(lens.corners_px[0], lens.corners_px[2], 7)
        rays = lens.unproject(np.stack(np.meshgrid(*lattice.T), axis=-1).reshape(-1, 2))
        self._rays = rays[np.isfinite(rays).all(axis=1)]

    def look(self, view: PosedFrame, ground: Ground, alignment: Alignment) -> Look | None:
        """None if the frame shows none of the grid."""
        if view.zoom != self._zoom:
            self._use_zoom(view.zoom)
        grid, origin = self._grid, view.pose.position_ned_m
        first, last = self._window(view, ground, alignment)
        size = last - first
        if (size <= 0).any():
            return None
        stride = math.ceil(math.sqrt(size.prod() / MAX_SAMPLES))
        points = self._lattice(first, -(-size // stride), stride, ground, alignment)
        sights = points - origin
        pixels, quality = (
            self._lens.project(sights @ view.pose.ned_from_camera),
            view.quality or FrameQuality(),
        )
        in_view, resolution = coverage(
            pixels,
            stride * grid.cell_m,
            float(self._lens.width),
            float(self._lens.height),
            view.angle_sigma_rad * self._lens.focal_px,
            math.hypot(view.position_sigma_m, stride * grid.cell_m / math.sqrt(12)),
            self._model.target_size_m / 2,  # a blob that the border cuts is not used
        )
        chances = in_view * self._model.chance(resolution * self._model.coarsening(quality.blur_px))
        if quality.usable_percent:
            chances *= self._usable(pixels[1:-1, 1:-1], quality)
        chances[chances < NEGLIGIBLE * self._model.best] = 0.0
        seen = chances > 0
        if not seen.any():
            return None
        sights = sights[1:-1, 1:-1][seen]
        if not isinstance(ground, FlatGround):
            chances[seen] *= _unhidden(origin, sights, ground)
        if stride > 1:
            chances = chances.repeat(stride, axis=0).repeat(stride, axis=1)[: size[0], : size[1]].copy()
        camera_m = np.append(alignment.to_area(origin[:2]), sights[:, 2].mean())
        return Look(view.exposed_s, camera_m, int(first[0]), int(first[1]), chances)

    def _usable(self, pixels: Array, quality: FrameQuality) -> Array:
        """The usable share of the tile that each pixel lies in."""
        size, tiles = (self._lens.width, self._lens.height), np.array(QUALITY_TILES[::-1])
        column, row = (
            np.clip(np.nan_to_num(pixels) / size * tiles, 0, tiles - 1).astype(int).transpose(2, 0, 1)
        )
        return np.reshape(quality.usable_percent, QUALITY_TILES)[row, column] / 100

    def _window(self, view: PosedFrame, ground: Ground, alignment: Alignment) -> tuple[Array, Array]:
        """The first cell, and one past the last, of a box about all that could be seen well enough."""
        origin, rays = view.pose.position_ned_m, self._rays @ view.pose.ned_from_camera.T
        ranges_m = np.fmin(np.linalg.norm(ground.intersect(origin, rays) - origin, axis=1), self._reach_m)
        ends = alignment.to_area(origin[:2] + rays[:, :2] * ranges_m[:, None])
        blur_m = EDGE_SIGMAS * np.hypot(view.position_sigma_m, view.angle_sigma_rad * ranges_m)[:, None]
        box = np.array([(ends - blur_m).min(axis=0), (ends + blur_m).max(axis=0) + self._grid.cell_m])
        cells = np.nan_to_num((box - self._grid.south_west_m) / self._grid.cell_m)
        first, last = np.clip(cells, 0, self._grid.shape).astype(int)
        return first, last

    def _lattice(
        self, first: Array, count: Array, stride: int, ground: Ground, alignment: Alignment
    ) -> Array:
        """Points on the ground in the local frame, with one more on every side."""
        grid, points = self._grid, np.empty((count[0] + 2, count[1] + 2, 3))
        start_m = grid.south_west_m + grid.cell_m * (first - stride / 2)
        points[..., 0] = start_m[0] + stride * grid.cell_m * np.arange(count[0] + 2)[:, None]
        points[..., 1] = start_m[1] + stride * grid.cell_m * np.arange(count[1] + 2)
        points[..., :2] = alignment.to_local(points[..., :2])
        points[..., 2] = -ground.height_amsl_m(points[..., 0], points[..., 1])
        return points


def _unhidden(origin_ned_m: Array, sights_ned_m: Array, ground: Ground) -> Array:
    short_m = ground.intersect(origin_ned_m, sights_ned_m) - origin_ned_m - sights_ned_m
    return np.einsum("ij,ij->i", short_m, short_m) < HIDDEN_BY_M**2
