"""Ties the surface that the features show to the map, as far as the two are seen to agree.

Features measure the surface from the camera. Only the map can say whether a surface that is too near means a
wrong altitude, or whether one that leans across the track means a rolled mount. The slope along the track and
the relief are measured without the map's help, so they show how far it can be trusted here.
"""

import math

import numpy as np

from payload.estimation.aircraft.ground_surface import AGREES_M, GroundSurface
from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.pose_errors import HEIGHT, CorrectedPose
from payload.estimation.targets.texture import states
from payload.estimation.targets.texture.pair_rays import PlacedPair
from payload.records.arrays import Array

# Distances along the track, in heights above the surface.
SMOOTHED_OVER, REMEMBERED_OVER, AGREED_OVER = 0.4, 1.5, 1.0
LEAST_SLOPE_SIGMA = math.radians(0.2)  # of a terrain file that seems to fit perfectly
ALONG_SLOPE_FACTOR = 2.0  # the map's error of slope across the track is taken as this times that along it
RELIEF_FACTOR = 4.0  # rough cover stands about this many times its relief above the ground


class MapMatch:
    def __init__(self) -> None:
        self._agreed = self._along_slope = self._relief_m = self._worst_slope = 0.0

    @property
    def cover_m(self) -> float:
        """How far the surface may stand above the ground."""
        return RELIEF_FACTOR * self._relief_m

    def interrupt(self) -> None:
        """Ground has gone by unseen."""
        self._agreed = 0.0

    def tie(
        self,
        state: Gaussian,
        placed: PlacedPair,
        relief_m: float,
        poses: tuple[CorrectedPose, CorrectedPose],
        surface: GroundSurface,
    ) -> None:
        """Call it once the pair is fused."""
        pair, (earlier, later) = placed.pair, poses
        flown_ne_m = (later.camera.position_ned_m - earlier.camera.position_ned_m)[:2]
        flown_m = math.hypot(*flown_ne_m) + 1e-9
        along, flown = flown_ne_m / flown_m, flown_m / pair.depth_m
        across = np.array([-along[1], along[0]])
        self._agreed = self._agreed + flown if abs(state.mean[states.RISE]) < AGREES_M else 0.0
        weight = 1 - math.exp(-flown / SMOOTHED_OVER)
        self._along_slope += weight * (along @ state.mean[states.SLOPE] - self._along_slope)
        self._relief_m += weight * (relief_m - self._relief_m)
        half_width_m = float(np.abs(pair.from_centre_ne_m @ across).max()) + 1e-9
        slope = math.hypot(ALONG_SLOPE_FACTOR * self._along_slope, self._relief_m / half_width_m)
        self._worst_slope = max(slope, self._worst_slope * math.exp(-flown / REMEMBERED_OVER))
        if self._agreed < AGREED_OVER:
            return

        rise, height, cross_slope, roll = np.zeros((4, states.STOP))
        rise[states.RISE] = height[HEIGHT] = 1.0
        mapped_sigma_m = surface.sigma_beneath_m(tuple(placed.centre_ne_m), is_measured=False)
        sigma_m = math.hypot(mapped_sigma_m, self.cover_m, self._worst_slope * pair.depth_m)
        _measure_zero(state, rise, height, sigma_m)
        if placed.has_terrain:
            cross_slope[states.SLOPE], roll[: states.FIRST] = across, along @ later.sensitivity[3:5]
            _measure_zero(state, cross_slope, roll, math.hypot(LEAST_SLOPE_SIGMA, self._worst_slope))


def _measure_zero(state: Gaussian, measured: Array, learned: Array, sigma: float) -> None:
    """Measure one combination of states as zero, but leave another no better known than `sigma`.

    The map's error is the same at every look, so repeated looks must not average it away.
    """
    indices = np.arange(states.STOP)
    both = state.mapped(np.array([measured, learned]), indices)
    (spread, shared), (_, variance) = both.covariance
    if variance > 1.01 * sigma**2:
        noise = max(shared**2 / (variance - sigma**2) - spread, sigma**2)
        state.update(indices, measured[None], -both.mean[:1], np.array([[noise]]))
