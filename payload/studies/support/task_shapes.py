"""Outlines for simulated tasks, given in metres from the simulator's home as north + i east."""

import cmath
import math
import random

import numpy as np

from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Vec2
from payload.records.tasking import Shape
from payload.sim.scenario import Home

HOME = LocalFrame(Home().lat_deg, Home().lon_deg, Home().alt_amsl_m)


def position(point_m: complex) -> Vec2:
    """To the centimetre, as the radio carries it."""
    lat_deg, lon_deg = HOME.to_lat_lon(point_m.real, point_m.imag)
    return round(float(lat_deg), 7), round(float(lon_deg), 7)


def shape(corners_m: Array, name: str = "") -> Shape:
    return Shape(name, tuple(map(position, corners_m.tolist())))


def rectangle(middle_m: complex, length_m: float, width_m: float, heading_rad: float = 0.0) -> Array:
    corners_m = np.array([-1, 1, 1, -1]) * length_m / 2 + 1j * np.array([-1, -1, 1, 1]) * width_m / 2
    return middle_m + corners_m * cmath.rect(1.0, heading_rad)


def star(middle_m: complex, radius_m: float, corners: int, rng: random.Random, notch: float = 0.5) -> Array:
    """Each corner is up to `notch` of the radius nearer the middle, so it is concave unless that is 0."""
    radii_m = np.array([radius_m * (1 - notch * rng.random()) for _ in range(corners)])
    return middle_m + radii_m * np.exp(
        1j * (rng.uniform(0, math.tau) + math.tau * np.arange(corners) / corners)
    )
