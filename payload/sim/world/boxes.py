"""Upright boxes, turned about the vertical."""

import math
from collections.abc import Sequence

import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array
from payload.sim.world.description import Box
from payload.sim.world.heights import HeightField, TiltedPlane
from payload.sim.world.packets import MIDDLE, RAYS, f32, keep_hit, mark_reachable

SHAPE = np.dtype([("half_m", f32, (3,)), ("cos", f32), ("sin", f32), ("surface", np.int32)], align=True)
NOT_ZERO = f32(1e-12)


class Boxes:
    def __init__(self, boxes: Sequence[Box], ground: TiltedPlane | HeightField, first_surface: int) -> None:
        north, east, yaw_deg, base_m = np.array([(b.north_m, b.east_m, b.yaw_deg, b.base_m) for b in boxes]).T
        half = np.array([box.size_m for box in boxes]) / 2
        self.top_amsl_m = ground.height_amsl_m(north, east) + base_m + 2 * half[:, 2]
        # A box that stands on a slope reaches down into it, so that no light passes beneath.
        half[:, 2] += np.where(base_m > 0, 0, ground.steepest * np.hypot(half[:, 0], half[:, 1])) / 2
        self._spheres = np.array([north, east, half[:, 2] - self.top_amsl_m, np.linalg.norm(half, axis=1)])
        self._shapes = np.zeros(len(boxes), SHAPE)
        self._shapes["half_m"] = half
        self._shapes["cos"], self._shapes["sin"] = np.cos(np.radians(yaw_deg)), np.sin(np.radians(yaw_deg))
        self._shapes["surface"] = first_surface + np.arange(len(boxes))
        self._reachable = np.zeros(len(boxes), np.uint8)

    def cast(self, packets: Array, anchor: Array) -> None:
        _hit_boxes(packets, anchor, self._spheres, self._shapes, self._reachable)

    def nearest_ne_m(self, north_m: float, east_m: float) -> Array:
        """The point of each box's outline that is nearest to a place, as N x 2."""
        cos, sin, half = self._shapes["cos"], self._shapes["sin"], self._shapes["half_m"]
        north, east = north_m - self._spheres[0], east_m - self._spheres[1]
        along = np.clip(cos * north + sin * east, -half[:, 0], half[:, 0])
        across = np.clip(cos * east - sin * north, -half[:, 1], half[:, 1])
        return self._spheres[:2].T + np.column_stack([cos * along - sin * across, sin * along + cos * across])


@kernel(fastmath=True)
def _slab(start: float, step: float, half_m: float) -> tuple[float, float]:
    """The distances at which a ray enters and leaves the space between two opposite faces."""
    inverse = f32(1) / (step if abs(step) > NOT_ZERO else NOT_ZERO)
    outwards = f32(math.copysign(half_m, inverse))
    return (-outwards - start) * inverse, (outwards - start) * inverse


@kernel(fastmath=True)
def _may_hit(packet: np.record, box: np.record, north: float, east: float, down: float) -> bool:
    """Whether the middle ray meets the box once that is grown by the packet's width."""
    origin, direction, half_m = packet.origin, packet.direction, box.half_m
    n, e, d = origin[0, MIDDLE] - north, origin[1, MIDDLE] - east, origin[2, MIDDLE] - down
    dn, de, cos, sin = direction[0, MIDDLE], direction[1, MIDDLE], box.cos, box.sin
    farthest_m = math.sqrt(n * n + e * e + d * d) + half_m[0] + half_m[1] + half_m[2] + packet.origin_spread_m
    grown_m = packet.origin_spread_m + farthest_m * (packet.direction_spread + f32(1e-6))
    in_x, out_x = _slab(cos * n + sin * e, cos * dn + sin * de, half_m[0] + grown_m)
    in_y, out_y = _slab(cos * e - sin * n, cos * de - sin * dn, half_m[1] + grown_m)
    in_z, out_z = _slab(d, direction[2, MIDDLE], half_m[2] + grown_m)
    return max(in_x, in_y, in_z) <= min(out_x, out_y, out_z)


@kernel(fastmath=True)
def _hit_boxes(packets: Array, anchor: Array, spheres: Array, shapes: Array, reachable: Array) -> None:
    for i in range(len(packets)):
        packet = packets[i]
        origin, direction = packet.origin, packet.direction
        mark_reachable(packet, spheres, anchor, reachable)
        for j in range(len(shapes)):
            if not reachable[j]:
                continue
            box = shapes[j]
            cos, sin, surface = box.cos, box.sin, box.surface
            half_x, half_y, half_z = box.half_m[0], box.half_m[1], box.half_m[2]
            north, east = f32(spheres[0, j] - anchor[0]), f32(spheres[1, j] - anchor[1])
            down = f32(spheres[2, j] - anchor[2])
            if not _may_hit(packet, box, north, east, down):
                continue
            for k in range(RAYS):
                n, e = origin[0, k] - north, origin[1, k] - east
                dx = cos * direction[0, k] + sin * direction[1, k]
                dy = cos * direction[1, k] - sin * direction[0, k]
                in_x, out_x = _slab(cos * n + sin * e, dx, half_x)
                in_y, out_y = _slab(cos * e - sin * n, dy, half_y)
                in_z, out_z = _slab(origin[2, k] - down, direction[2, k], half_z)
                enter = max(in_x, in_y, in_z)
                distance = max(enter, f32(0))
                hit = distance < min(out_x, out_y, out_z, packet.distance[k])
                top = in_z >= enter
                end = (in_x >= enter) & ~top
                x, y = math.copysign(f32(end), -dx), math.copysign(f32(~(top | end)), -dy)
                normal = cos * x - sin * y, sin * x + cos * y, math.copysign(f32(top), -direction[2, k])
                keep_hit(packet, k, hit, distance, surface, normal)
