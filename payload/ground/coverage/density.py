"""The best resolution at which each cell is seen, in pixels on a square metre (Göktoğan's measure)."""

import math

import numpy as np

from payload.estimation.search.detection import DetectionModel
from payload.estimation.search.look import HIDDEN_BY_M, NEGLIGIBLE
from payload.geometry.area import Alignment, Grid
from payload.geometry.footprint import pixels_per_m2
from payload.geometry.ground import FlatGround
from payload.geometry.pose import CameraPose
from payload.ground.coverage.sortie import Sortie
from payload.records.arrays import Array

MAX_SAMPLES = 4000  # a larger footprint is sampled at every second or third cell
LEAST_REACH_HEIGHTS = 3.0  # ground is mapped out to this many times the height, even beyond detection range
RAYS_A_SIDE = 9


def best_density(sortie: Sortie, grid: Grid) -> Array:
    """0 where no picture shows the cell. Ground behind a ridge is not shown."""
    lens, alignment, best = sortie.lens, Alignment(grid.area, sortie.local), np.zeros(grid.shape)
    points = np.empty((*grid.shape, 3))
    points[..., :2] = alignment.to_local(
        np.stack(np.meshgrid(grid.norths_m, grid.easts_m, indexing="ij"), axis=-1)
    )
    points[..., 2] = -sortie.ground.height_amsl_m(points[..., 0].copy(), points[..., 1].copy())
    lattice = np.linspace(lens.corners_px[0], lens.corners_px[2], RAYS_A_SIDE)
    rays = lens.unproject(np.stack(np.meshgrid(*lattice.T), axis=-1).reshape(-1, 2))
    rays = rays[np.isfinite(rays).all(axis=1)]
    useful_m = (
        1.5
        * lens.focal_px
        * DetectionModel.from_settings(sortie.settings.search).coarsest_m_per_px(NEGLIGIBLE)
    )
    for view, height_m in zip(sortie.views, sortie.heights_m, strict=True):
        if height_m <= 0:
            continue
        reach_m = float(np.fmax(useful_m, LEAST_REACH_HEIGHTS * height_m))
        ends = alignment.to_area(_ray_ends_ne_m(sortie, view.pose, rays, reach_m))
        box = (np.array([ends.min(axis=0), ends.max(axis=0)]) - grid.south_west_m) / grid.cell_m + [[-1], [2]]
        (top, left), (bottom, right) = np.clip(box, 0, grid.shape).astype(int)
        if bottom > top and right > left:
            window = best[top:bottom, left:right]
            np.maximum(
                window,
                _window_density(sortie, view.pose, points[top:bottom, left:right], reach_m),
                out=window,
            )
    return best


def _ray_ends_ne_m(sortie: Sortie, pose: CameraPose, rays_camera: Array, reach_m: float) -> Array:
    origin, rays = pose.position_ned_m, rays_camera @ pose.ned_from_camera.T
    ranges_m = np.fmin(np.linalg.norm(sortie.ground.intersect(origin, rays) - origin, axis=1), reach_m)
    return origin[:2] + rays[:, :2] * ranges_m[:, None]


def _window_density(sortie: Sortie, pose: CameraPose, points: Array, reach_m: float) -> Array:
    shape = points.shape[:2]
    stride = math.ceil(math.sqrt(math.prod(shape) / MAX_SAMPLES))
    rows, columns = (np.minimum(np.arange(0, side, stride) + stride // 2, side - 1) for side in shape)
    sights = points[np.ix_(rows, columns)] - pose.position_ned_m
    pixels = sortie.lens.project(sights @ pose.ned_from_camera)
    seen = sortie.lens.contains(pixels) & (np.linalg.norm(sights, axis=-1) <= reach_m)
    if not isinstance(sortie.ground, FlatGround):
        short_m = (
            sortie.ground.intersect(pose.position_ned_m, sights[seen]) - pose.position_ned_m - sights[seen]
        )
        seen[seen] = np.linalg.norm(short_m, axis=-1) < HIDDEN_BY_M
    density = np.zeros(seen.shape)
    density[seen] = np.nan_to_num(pixels_per_m2(sortie.lens, pose, sortie.ground, pixels[seen]))
    return density.repeat(stride, axis=0).repeat(stride, axis=1)[: shape[0], : shape[1]]
