"""Random ground for studies: rolling terrain with its map, and hills and trees that the map lacks."""

import math
from typing import Any

import numpy as np

from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.sim.scenario import Home

MAP_REACH_M, POST_SPACING_M = 1300.0, 20.0
WAVES, WAVELENGTHS_M, WAVE_SLOPE = 6, (250.0, 900.0), 0.03
TREE_SPACING_M, CLEARING_M = 13.0, 16.0


def rolling_terrain(home: Home, rng: np.random.Generator) -> Terrain:
    """Slopes of about 3°, through home."""
    axis_m = np.arange(-MAP_REACH_M, MAP_REACH_M + 1, POST_SPACING_M)
    positions_m = -axis_m[:, None] + 1j * axis_m
    heights_m = np.full(positions_m.shape, home.alt_amsl_m)
    for wavelength_m in rng.uniform(*WAVELENGTHS_M, WAVES):
        direction, phase = rng.uniform(0, math.tau, 2)
        angles = math.tau / wavelength_m * (positions_m * np.exp(-1j * direction)).real
        heights_m += WAVE_SLOPE * wavelength_m / math.tau * (np.sin(angles + phase) - math.sin(phase))
    local = LocalFrame(home.lat_deg, home.lon_deg, home.alt_amsl_m)
    lat_step_deg = float(local.to_lat_lon(POST_SPACING_M, 0.0)[0]) - home.lat_deg
    lon_step_deg = float(local.to_lat_lon(0.0, POST_SPACING_M)[1]) - home.lon_deg
    posts = MAP_REACH_M / POST_SPACING_M
    north_deg, west_deg = home.lat_deg + posts * lat_step_deg, home.lon_deg - posts * lon_step_deg
    return Terrain(heights_m, LatLonGrid(north_deg, west_deg, lat_step_deg, lon_step_deg))


def hills(count: int, height_m: float, rng: np.random.Generator) -> list[dict[str, float]]:
    """Hills and hollows of up to `height_m`, each of which reaches the origin or comes near it."""
    radii_m = rng.uniform(80.0, 400.0, count)
    centres_m = radii_m * rng.uniform(0.3, 1.2, count) * np.exp(1j * rng.uniform(0, math.tau, count))
    return [
        {"north_m": centre_m.real, "east_m": centre_m.imag, "radius_m": radius_m, "height_m": rise_m}
        for centre_m, radius_m, rise_m in zip(
            centres_m.tolist(),
            radii_m.tolist(),
            rng.uniform(-height_m, height_m, count).tolist(),
            strict=True,
        )
    ]


def trees(reach_m: float, clearing_m: complex, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Textured boxes, 4 to 25 m tall, as a wood about the origin with one clearing. North is the real part.

    The wood's height leans one way, so that its canopy has a slope that the ground has not.
    """
    axis_m = np.arange(-reach_m, reach_m, TREE_SPACING_M)
    centres_m = (axis_m[:, None] + 1j * axis_m).ravel()
    centres_m += rng.uniform(-3, 3, (len(centres_m), 2)) @ (1, 1j)
    centres_m = centres_m[(np.abs(centres_m) < reach_m) & (np.abs(centres_m - clearing_m) > CLEARING_M)]
    lean = rng.uniform(0, 0.06) * np.exp(1j * rng.uniform(0, math.tau))
    heights_m = rng.uniform(6, 20) * rng.uniform(0.8, 1.2, len(centres_m)) + (centres_m * lean).real
    return [
        {
            "north_m": centre_m.real,
            "east_m": centre_m.imag,
            "yaw_deg": rng.uniform(0, 90),
            "size_m": (*rng.uniform(9, 14, 2).tolist(), height_m),
        }
        for centre_m, height_m in zip(centres_m.tolist(), np.clip(heights_m, 4, 25).tolist(), strict=True)
    ]
