"""The loop between PX4's tilt and a vision position that is worked out with it."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from payload.estimation.navigation.tilt_feedback import damping_sigma_m
from payload.sim.aircraft.airframes import resting
from payload.sim.aircraft.estimator import Estimator, VisionFix
from payload.sim.aircraft.motion import TICK_S, Trajectory
from payload.sim.scenario import Scenario

G = 9.81


def damping_ratio(height_m, sigma_m, rate_hz):
    """Of a steady Kalman filter for position, velocity, tilt and gyro bias, with PX4's default noises."""
    motion, believed = np.eye(4, k=1), np.eye(1, 4)
    walks, noise = np.diag([0, 0.35, 0.015 * G, 0.001 * G]) ** 2 * 0.01, sigma_m**2 / rate_hz
    gains = solve_continuous_are(motion.T, believed.T, walks, [[noise]]) @ believed.T / noise
    poles = np.linalg.eigvals(motion - gains @ [[1, 0, -height_m / G, 0]])
    return min(-poles.real / abs(poles))


@pytest.mark.parametrize("rate_hz", [5, 15, 40])
@pytest.mark.parametrize("height_m", [3, 12, 30, 60])
def test_the_loop_is_damped_at_any_height_and_rate(height_m, rate_hz):
    assert damping_ratio(height_m, damping_sigma_m(height_m, rate_hz), rate_hz) > 0.2


def test_the_tilts_own_error_would_not_be_enough():
    assert damping_ratio(60, 60 * math.radians(0.5), 15) < 0


def worst_tilt_error_deg(height_m, sigma_m):
    """Of the simulated PX4 in two minutes' hover, facing east, with 25 positions a second."""
    truth = resting(0.0, (0.0, 0.0, 0.0), -height_m, math.pi / 2)
    estimator = Estimator(Scenario(aircraft={"kind": "copter", "autopilot": "px4"}), Trajectory(truth), truth)
    estimator.gps_selected, estimator.vision_selected, worst_rad = False, True, 0.0
    for tick in range(1, round(120 / TICK_S)):
        roll, pitch, _ = estimator.step(truth._replace(t_s=tick * TICK_S)).attitude_rad
        if tick % 2:
            estimator.hear_vision(VisionFix(tick * TICK_S, (-height_m * roll, -height_m * pitch), sigma_m, 1))
        worst_rad = max(worst_rad, math.hypot(roll, pitch))
    return math.degrees(worst_rad)


def test_the_simulated_px4_rings_unless_it_is_told_that_deviation():
    assert worst_tilt_error_deg(30, damping_sigma_m(30, 25)) < 1.5
    assert worst_tilt_error_deg(30, 0.1) > 3  # as with EKF2_EV_NOISE_MD 1
