"""Triangle meshes, gathered into clusters so that a packet tests only those near it."""

import math
from collections.abc import Sequence

import numpy as np

from payload.errors import InputError
from payload.geometry.rotations import from_euler
from payload.jit import kernel
from payload.records.arrays import Array
from payload.sim.world.description import MeshSettings
from payload.sim.world.heights import HeightField, TiltedPlane
from payload.sim.world.obj_file import read_triangles
from payload.sim.world.packets import RAYS, f32, keep_hit, mark_reachable

MAX_TRIANGLES = 500_000
CLUSTER = 64
SEAM = f32(1e-4)  # triangles overlap by this share, so that rounding opens no cracks between them
NED_FROM_FILE = {  # the file's x is east
    "y": np.array([[0.0, 0.0, -1.0], [1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]),
    "z": np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]]),
}
# Each of `axes` is dotted with an offset from the corner: the unit normal, then two barycentric coordinates.
TRIANGLE = np.dtype([("corner", np.float64, (3,)), ("axes", f32, (3, 3)), ("surface", np.int32)], align=True)


class Meshes:
    def __init__(
        self, meshes: Sequence[MeshSettings], ground: TiltedPlane | HeightField, first_surface: int
    ) -> None:
        shapes = {file: read_triangles(file) for file in {mesh.file for mesh in meshes}}
        counts = [len(shapes[mesh.file]) for mesh in meshes]
        if sum(counts) > MAX_TRIANGLES:
            raise InputError(f"the meshes have {sum(counts):,} triangles; the limit is {MAX_TRIANGLES:,}")
        corners = np.concatenate([_in_world(shapes[mesh.file], mesh, ground) for mesh in meshes])
        surfaces = first_surface + np.repeat(np.arange(len(meshes)), counts)
        solid = np.linalg.norm(_areas(corners), axis=1) > 1e-12
        if not solid.any():
            raise InputError(f"the mesh {meshes[0].file} has no face with any area")
        order = np.stack(_clusters(corners.mean(axis=1), np.flatnonzero(solid)))
        self.vertices_ned_m = corners.reshape(-1, 3)
        self._triangles = _triangles(corners, surfaces, order)
        self._spheres = np.ascontiguousarray(_spheres(corners[order]).transpose(0, 2, 1))
        self._clusters = np.ascontiguousarray(_spheres(corners[order].reshape(len(order), -1, 3)).T)
        self._reachable = np.zeros((2, max(len(order), CLUSTER)), np.uint8)

    def cast(self, packets: Array, anchor: Array) -> None:
        _hit_meshes(packets, anchor, self._clusters, self._spheres, self._triangles, self._reachable)


def _in_world(corners: Array, mesh: MeshSettings, ground: TiltedPlane | HeightField) -> Array:
    turn = from_euler(0.0, 0.0, math.radians(mesh.yaw_deg)) @ NED_FROM_FILE[mesh.up]
    base_amsl_m = ground.height_amsl_m(mesh.north_m, mesh.east_m) + mesh.base_m
    return mesh.scale * corners @ turn.T + (mesh.north_m, mesh.east_m, -base_amsl_m)


def _areas(corners: Array) -> Array:
    return np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])


def _clusters(centres: Array, members: Array) -> list[Array]:
    """Halve along the longest axis down to groups of CLUSTER, filling the last with repeats."""
    if len(members) <= CLUSTER:
        return [np.resize(members, CLUSTER)]
    members = members[np.argsort(centres[members, np.ptp(centres[members], axis=0).argmax()])]
    half = math.ceil(len(members) / 2 / CLUSTER) * CLUSTER
    return _clusters(centres, members[:half]) + _clusters(centres, members[half:])


def _spheres(points: Array) -> Array:
    centres = (points.min(axis=-2) + points.max(axis=-2)) / 2
    radii = np.linalg.norm(points - centres[..., None, :], axis=-1).max(axis=-1)
    return np.concatenate([centres, radii[..., None]], axis=-1)


def _triangles(corners: Array, surfaces: Array, order: Array) -> Array:
    first, second, third = np.moveaxis(corners[order], -2, 0)
    normal = _areas(corners[order])
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    triangles = np.zeros(order.shape, TRIANGLE)
    triangles["corner"], triangles["surface"] = first, surfaces[order]
    triangles["axes"] = np.linalg.inv(np.stack([normal, second - first, third - first], axis=-1))
    return triangles


@kernel(fastmath=True)
def _hit_triangle(packet: np.record, triangle: np.record, anchor: Array) -> None:
    origin, direction, axes = packet.origin, packet.direction, triangle.axes
    north, east = f32(triangle.corner[0] - anchor[0]), f32(triangle.corner[1] - anchor[1])
    down, surface = f32(triangle.corner[2] - anchor[2]), triangle.surface
    for k in range(RAYS):
        n, e, d = origin[0, k] - north, origin[1, k] - east, origin[2, k] - down
        closing = axes[0, 0] * direction[0, k] + axes[0, 1] * direction[1, k] + axes[0, 2] * direction[2, k]
        closing = closing if abs(closing) > f32(1e-12) else f32(1e-12)
        t = -(axes[0, 0] * n + axes[0, 1] * e + axes[0, 2] * d) / closing
        n, e, d = n + t * direction[0, k], e + t * direction[1, k], d + t * direction[2, k]
        u = axes[1, 0] * n + axes[1, 1] * e + axes[1, 2] * d
        v = axes[2, 0] * n + axes[2, 1] * e + axes[2, 2] * d
        hit = (min(u, v, f32(1) - u - v) >= -SEAM) & (t > 0) & (t < packet.distance[k])
        side = math.copysign(f32(1), -closing)
        keep_hit(packet, k, hit, t, surface, (side * axes[0, 0], side * axes[0, 1], side * axes[0, 2]))


@kernel(fastmath=True)
def _any_ray_reaches(packet: np.record, spheres: Array, index: int, anchor: Array) -> bool:
    """Ray by ray, for packets that straddle an edge and so seem to reach everything between its sides."""
    origin, direction = packet.origin, packet.direction
    north, east = f32(spheres[0, index] - anchor[0]), f32(spheres[1, index] - anchor[1])
    down, radius_m, reached = f32(spheres[2, index] - anchor[2]), f32(1.01 * spheres[3, index]), False
    for k in range(RAYS):
        n, e, d = north - origin[0, k], east - origin[1, k], down - origin[2, k]
        t = n * direction[0, k] + e * direction[1, k] + d * direction[2, k]
        t = min(max(t, f32(0)), packet.distance[k])
        n, e, d = n - t * direction[0, k], e - t * direction[1, k], d - t * direction[2, k]
        reached |= n * n + e * e + d * d <= radius_m * radius_m
    return reached


@kernel
def _hit_meshes(
    packets: Array, anchor: Array, clusters: Array, spheres: Array, triangles: Array, reachable: Array
) -> None:
    for i in range(len(packets)):
        mark_reachable(packets[i], clusters, anchor, reachable[0])
        for cluster in range(len(triangles)):
            if reachable[0, cluster] and _any_ray_reaches(packets[i], clusters, cluster, anchor):
                mark_reachable(packets[i], spheres[cluster], anchor, reachable[1])
                for j in range(CLUSTER):
                    if reachable[1, j]:
                        _hit_triangle(packets[i], triangles[cluster, j], anchor)
