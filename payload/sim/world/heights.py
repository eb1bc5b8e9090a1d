"""The shape of the ground: a tilted plane, or a grid of heights."""

import math
from typing import Any, Protocol

import numpy as np

from payload.errors import InputError
from payload.jit import kernel
from payload.records.arrays import Array, Vec2
from payload.sim.world.packets import FAR_M, GROUND, RAYS, SKY, f32

MAX_GRID_SIDE = 4097
TOLERANCE_M = 2e-5
LEAST_STEP_CELLS = 0.25
LEAST_STEP_SHARE = 0.002  # of the distance already gone, so that rays to the horizon end


class Heights(Protocol):
    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any: ...


class TiltedPlane:
    def __init__(self, alt_amsl_m: float, slope_deg: float, uphill_deg: float) -> None:
        self.steepest = math.tan(math.radians(slope_deg))
        uphill_rad = math.radians(uphill_deg)
        self._alt_amsl_m = alt_amsl_m
        self._gradient = (self.steepest * math.cos(uphill_rad), self.steepest * math.sin(uphill_rad))

    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        return self._alt_amsl_m + self._gradient[0] * north_m + self._gradient[1] * east_m

    def cast(self, packets: Array, anchor: Array) -> None:
        clearance_m = -anchor[2] - self.height_amsl_m(anchor[0], anchor[1])
        _hit_plane(packets, f32(clearance_m), f32(self._gradient[0]), f32(self._gradient[1]))


class HeightField:
    """Heights AMSL with rows running north and columns east, bilinear between posts and level beyond them."""

    def __init__(self, grid: Array, spacing_m: float, origin_ne_m: Vec2 = (0.0, 0.0)) -> None:
        self._grid = np.ascontiguousarray(grid, dtype=np.float64)
        if self._grid.ndim != 2 or not all(2 <= side <= MAX_GRID_SIDE for side in self._grid.shape):
            raise InputError(f"a height field needs 2 to {MAX_GRID_SIDE} posts a side, not {np.shape(grid)}")
        if not (np.isfinite(self._grid).all() and spacing_m > 0):
            raise InputError("a height field needs finite heights and a positive spacing")
        self._spacing_m = float(spacing_m)
        self._origin = np.array([*origin_ne_m, 0.0])
        self._limits_m = (float(self._grid.min()), float(self._grid.max()))
        self.steepest = math.hypot(*(np.abs(np.diff(self._grid, axis=a)).max() for a in (0, 1))) / spacing_m

    @classmethod
    def from_ground(cls, ground: Heights, half_extent_m: float, spacing_m: float = 5.0) -> "HeightField":
        """Sample terrain in a square about the origin. Voids take the height of the nearest known post."""
        posts = math.ceil(half_extent_m / spacing_m)
        if 2 * posts + 1 > MAX_GRID_SIDE:
            raise InputError(
                f"terrain {half_extent_m:g} m each way needs more than {MAX_GRID_SIDE} posts a side"
            )
        axis = np.arange(-posts, posts + 1) * spacing_m
        north, east = np.meshgrid(axis, axis, indexing="ij")
        grid = np.reshape(ground.height_amsl_m(north.ravel(), east.ravel()), north.shape)
        void = np.isnan(grid)
        if void.all():
            raise InputError("the terrain has no heights around the scene's origin")
        if void.any():
            from scipy.ndimage import distance_transform_edt

            grid = grid[tuple(distance_transform_edt(void, return_distances=False, return_indices=True))]
        return cls(grid, spacing_m, (axis[0], axis[0]))

    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        rows, columns = self._grid.shape
        row, column = (
            (north_m - self._origin[0]) / self._spacing_m,
            (east_m - self._origin[1]) / self._spacing_m,
        )
        if isinstance(row, float) and isinstance(column, float):  # the aircraft asks at every tick
            return _sample(self._grid, row, column)[0]
        row, column = np.clip(row, 0, rows - 1), np.clip(column, 0, columns - 1)
        i, j = np.minimum(row.astype(int), rows - 2), np.minimum(column.astype(int), columns - 2)
        grid, u, v = self._grid, row - i, column - j
        south = (1 - v) * grid[i, j] + v * grid[i, j + 1]
        return (1 - u) * south + u * ((1 - v) * grid[i + 1, j] + v * grid[i + 1, j + 1])

    def cast(self, packets: Array, anchor: Array) -> None:
        _hit_heights(
            packets, anchor - self._origin, self._grid, self._spacing_m, self._limits_m, self.steepest
        )


@kernel(fastmath=True)
def _hit_plane(packets: Array, clearance_m: float, rise_n: float, rise_e: float) -> None:
    scale = f32(-1 / math.sqrt(1 + rise_n * rise_n + rise_e * rise_e))
    for i in range(len(packets)):
        packet = packets[i]
        origin, direction, normal = packet.origin, packet.direction, packet.normal
        for k in range(RAYS):
            gap = clearance_m - origin[2, k] - rise_n * origin[0, k] - rise_e * origin[1, k]
            closing = direction[2, k] + rise_n * direction[0, k] + rise_e * direction[1, k]
            distance = max(gap, f32(0)) / max(closing, f32(1e-12))
            hit = distance < FAR_M
            packet.distance[k] = distance if hit else FAR_M
            packet.surface[k] = GROUND if hit else SKY
            normal[0, k], normal[1, k], normal[2, k] = scale * rise_n, scale * rise_e, scale


@kernel(fastmath=True)
def _sample(grid: Array, row: float, column: float) -> tuple[float, float, float]:
    """Height, and its rise over one cell north and east."""
    r, c = min(max(row, 0.0), grid.shape[0] - 1.000001), min(max(column, 0.0), grid.shape[1] - 1.000001)
    i, j = int(r), int(c)
    u, v = r - i, c - j
    south, north = grid[i, j + 1] - grid[i, j], grid[i + 1, j + 1] - grid[i + 1, j]
    rise_n = grid[i + 1, j] - grid[i, j] + v * (north - south)
    rise_e = south + u * (north - south)
    return grid[i, j] + v * south + u * rise_n, rise_n * (r == row), rise_e * (c == column)


@kernel(fastmath=True)
def _hit_heights(
    packets: Array, anchor: Array, grid: Array, spacing_m: float, limits_m: Vec2, steepest: float
) -> None:
    """March by steps that the steepest slope cannot cross, then close in by Newton's method in a bracket."""
    (bottom_m, top_m), t = limits_m, 0.0
    for i in range(len(packets)):
        packet = packets[i]
        origin, direction, normal = packet.origin, packet.direction, packet.normal
        for k in range(RAYS):
            row, column = (anchor[0] + origin[0, k]) / spacing_m, (anchor[1] + origin[1, k]) / spacing_m
            per_row, per_column = direction[0, k] / spacing_m, direction[1, k] / spacing_m
            alt_m, down = -anchor[2] - origin[2, k], direction[2, k]
            rising = steepest * math.sqrt(max(1.0 - down * down, 0.0))
            fastest, before = down + rising, max(alt_m - top_m, 0.0) / max(down, 1e-12)
            if down > rising:  # it can cross only once, and the neighbour's distance is a good guess
                beyond = max(alt_m - bottom_m, 0.0) / down + 1e-6
                t = min(max(t, before), beyond)
            else:
                t, beyond = before, -1.0
            found, rise_n, rise_e = False, 0.0, 0.0
            while fastest > 0 and t < FAR_M and alt_m - t * down <= top_m + spacing_m and not found:
                height_m, rise_n, rise_e = _sample(grid, row + t * per_row, column + t * per_column)
                gap = alt_m - t * down - height_m
                before, beyond = (t, beyond) if gap > 0 else (before, t)
                if beyond < 0:
                    t += max(gap / fastest, LEAST_STEP_CELLS * spacing_m, LEAST_STEP_SHARE * t)
                elif min(abs(gap), beyond - before) < TOLERANCE_M:
                    found = True
                else:
                    t += gap / max(down + rise_n * per_row + rise_e * per_column, 1e-9)
                    t = t if before <= t < beyond else (before + beyond) / 2
            scale = -1 / math.sqrt(rise_n * rise_n + rise_e * rise_e + spacing_m * spacing_m)
            normal[0, k], normal[1, k], normal[2, k] = scale * rise_n, scale * rise_e, scale * spacing_m
            packet.distance[k] = t if found else FAR_M
            packet.surface[k] = GROUND if found else SKY
