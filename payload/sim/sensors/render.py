"""The ideal image: radiance and range at every pixel of a lens, cast in tiles of 16 x 16."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.jit import kernel
from payload.records.arrays import Array
from payload.sim.world.packets import RAYS, f32, new_packets
from payload.sim.world.scene import Scene, SceneView

TILE = 16
RUN = np.dtype((np.void, TILE * 4))  # a tile's row of pixels as one item, which NumPy copies whole
ROW_IN_TILE = (np.arange(RAYS) // TILE).astype(f32)
MAX_RAYS = 21_000_000

AIM = np.dtype(
    [("ned_from_camera", f32, (3, 3)), ("turn_a_row_rad", f32, (3,)), ("move_a_row_m", f32, (3,))], align=True
)


@dataclass(frozen=True, eq=False)
class Motion:
    """How a camera moves during a frame."""

    velocity_ned_m_s: Array
    rates_ned_rad_s: Array


class LensRays:
    """Every pixel's ray. A pixel that the lens cannot image gets a stand-in, and is not `imaged`."""

    def __init__(self, lens: Lens) -> None:
        if min(lens.width, lens.height) < 2:
            raise InputError(f"a simulated camera needs 2 pixels each way, not {lens.width}x{lens.height}")
        if lens.width * lens.height > MAX_RAYS:
            raise InputError(f"{lens.width}x{lens.height} rays a frame is above the limit of {MAX_RAYS:,}")
        self.height, self.width = lens.height, lens.width
        self.rows, self.columns = math.ceil(lens.height / TILE), math.ceil(lens.width / TILE)
        self._rays = np.empty((3, self.rows * TILE, self.columns * TILE), f32)
        x = np.arange(self.columns * TILE)
        for top in range(0, self.rows * TILE, TILE):
            pixels = np.dstack(np.meshgrid(x, top + np.arange(TILE)))
            self._rays[:, top : top + TILE] = lens.unproject(pixels).transpose(2, 0, 1)
        down, across = (np.linalg.norm(np.gradient(self._rays, axis=axis), axis=0) for axis in (1, 2))
        width_rad = np.nan_to_num(np.maximum(down, across), nan=1 / lens.focal_px)
        lost = np.isnan(self._rays[0])
        self._rays[:, lost] = [[0], [0], [1]]
        self.imaged = ~lost[: self.height, : self.width]
        self.directions = np.ascontiguousarray(self._rays[:, : self.height, : self.width])
        planes = np.concatenate([self._rays, width_rad[None]]).reshape(4, self.rows, TILE, self.columns, TILE)
        self.tiles = np.ascontiguousarray(planes.transpose(1, 3, 0, 2, 4), f32).reshape(
            self.rows, -1, 4, RAYS
        )

    @cached_property
    def pixels_per_rad(self) -> Array:
        """2 x 3 x height x width: how far a pixel moves right and down as its ray changes."""
        down, across = (np.gradient(self._rays, axis=axis) for axis in (1, 2))
        duals = np.stack([np.cross(down, self._rays, axis=0), np.cross(self._rays, across, axis=0)])
        area = np.maximum((duals[0] * across).sum(axis=0), f32(1e-12))
        return np.ascontiguousarray((duals / area)[:, :, : self.height, : self.width])


@lru_cache(maxsize=4)
def rays_of(lens: Lens) -> LensRays:
    return LensRays(lens)


class Renderer:
    """Its results are its own buffers, good until the next call."""

    def __init__(self, lens: Lens) -> None:
        self._rays = rays_of(lens)
        rows, columns = self._rays.rows, self._rays.columns
        self._packets, self._scratch = new_packets(columns), new_packets(columns)
        self._planes = np.zeros((4, rows * TILE, columns * TILE), f32)

    def render(
        self, scene: Scene, view: SceneView, ned_from_camera: Array, motion: Motion | None, row_s: float
    ) -> Array:
        """Planes of blue, green and red radiance, then range. Each row is seen `row_s` after the last."""
        aim = np.zeros(1, AIM)
        aim["ned_from_camera"] = ned_from_camera
        if motion:
            aim["turn_a_row_rad"] = row_s * np.asarray(motion.rates_ned_rad_s)
            aim["move_a_row_m"] = row_s * np.asarray(motion.velocity_ned_m_s)
        packets, strips = self._packets, self._planes.view(RUN).reshape(4, self._rays.rows, TILE, -1)
        colour, distance = packets["colour"].view(RUN).transpose(1, 2, 0), packets["distance"].view(RUN).T
        for row, tiles in enumerate(self._rays.tiles):  # a row of tiles stays in the processor's cache
            _aim(tiles, row * TILE, aim, packets)
            scene.cast(packets, view.anchor_ned_m, view.t_s)
            scene.paint(packets, view)
            scene.light(packets, view, self._scratch)
            strips[:3, row], strips[3, row] = colour, distance
        return np.ascontiguousarray(self._planes[:, : self._rays.height, : self._rays.width])


@kernel(fastmath=True)
def _aim(tiles: Array, top: int, aim: Array, packets: Array) -> None:
    matrix, turn, move = aim[0].ned_from_camera, aim[0].turn_a_row_rad, aim[0].move_a_row_m
    turn_n, turn_e, turn_d = turn[0], turn[1], turn[2]
    rolling = turn_n != 0 or turn_e != 0 or turn_d != 0
    for i in range(len(packets)):
        packet = packets[i]
        origin, direction = packet.origin, packet.direction
        for axis in range(3):
            x, y, z, step_m = matrix[axis, 0], matrix[axis, 1], matrix[axis, 2], move[axis]
            for k in range(RAYS):
                direction[axis, k] = x * tiles[i, 0, k] + y * tiles[i, 1, k] + z * tiles[i, 2, k]
                origin[axis, k] = step_m * (f32(top) + ROW_IN_TILE[k])
        for k in range(RAYS):
            packet.width_rad[k] = tiles[i, 3, k]
        for k in range(RAYS if rolling else 0):
            # Cayley's form of the rotation: needs no sine, and is short by only angle³ / 12.
            half = f32(0.5) * (f32(top) + ROW_IN_TILE[k])
            a, b, c = half * turn_n, half * turn_e, half * turn_d
            n, e, d = direction[0, k], direction[1, k], direction[2, k]
            u, v, w = b * d - c * e, c * n - a * d, a * e - b * n
            scale = f32(2) / (f32(1) + a * a + b * b + c * c)
            direction[0, k] = n + scale * (u + b * w - c * v)
            direction[1, k] = e + scale * (v + c * u - a * w)
            direction[2, k] = d + scale * (w + a * v - b * u)
