"""What a camera sees, as four planes through it, whatever its lens."""

import math
from functools import lru_cache

import numpy as np

from payload.geometry.lens import Lens
from payload.records.arrays import Array

EDGE_SAMPLES = 9
WIDEST_RAD = math.radians(85.0)  # four planes cannot hold more than a hemisphere


@lru_cache(maxsize=8)
def edge_normals(lens: Lens) -> Array:
    """Inward unit normals (4x3) in the camera's axes. A plane lies inside an edge that is bowed."""
    corners_px, normals = lens.corners_px, np.zeros((4, 3))
    for edge, (axis, outwards) in enumerate(((1, -1), (0, 1), (1, 1), (0, -1))):
        rays = lens.unproject(np.linspace(corners_px[edge], corners_px[(edge + 1) % 4], EDGE_SAMPLES))
        angle_rad = np.fmin.reduce(np.arctan2(outwards * rays[:, axis], rays[:, 2]), initial=WIDEST_RAD)
        normals[edge, axis], normals[edge, 2] = -outwards * math.cos(angle_rad), math.sin(angle_rad)
    return normals
