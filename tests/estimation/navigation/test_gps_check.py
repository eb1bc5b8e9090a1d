import math

import numpy as np
import pytest

from payload.estimation.navigation.gps_check import GpsCheck
from payload.records.telemetry import GpsStatus

SIGMA_M, WANDER_S, PERIOD_S = 0.8, 60.0, 0.5


def alarm_s(seed, drift_m_s=0.0, doppler=True, glitch_m=lambda t_s: 0.0, satellites=12):
    """When vision is contradicted in a 40 s hover, in which it believes that the aircraft stands still."""
    rng, check = np.random.default_rng(seed), GpsCheck()
    wander_m, kept = rng.normal(0, SIGMA_M, 2), math.exp(-PERIOD_S / WANDER_S)
    for t_s in np.arange(0, 40, PERIOD_S):
        wander_m = kept * wander_m + rng.normal(0, SIGMA_M * math.sqrt(1 - kept**2), 2)
        velocity = tuple(rng.normal((drift_m_s, 0), 0.05)) if doppler else None
        status = GpsStatus(t_s, 3, satellites, SIGMA_M, velocity_ne_m_s=velocity)
        gps_ne_m = np.add(wander_m, (drift_m_s * t_s, glitch_m(t_s)))
        check.hear(t_s, status, gps_ne_m, rng.normal(100, 0.05, 2), 12.0)
        if check.disagreement_m:
            return t_s
    return math.inf


@pytest.mark.parametrize("doppler", [True, False])
def test_an_honest_receiver_and_honest_vision_agree(doppler):
    assert [alarm_s(seed, doppler=doppler) for seed in range(25)] == [math.inf] * 25


@pytest.mark.parametrize(
    ("drift_m_s", "doppler", "within_s"), [(0.5, True, 3), (0.2, True, 7), (0.5, False, 9)]
)
def test_a_drift_is_noticed(drift_m_s, doppler, within_s):
    assert max(alarm_s(seed, drift_m_s, doppler) for seed in range(10)) <= within_s


@pytest.mark.parametrize(
    "fault",
    [
        {"glitch_m": lambda t_s: 20.0 * (10 < t_s < 15), "doppler": False},
        {"glitch_m": lambda t_s: max(t_s - 10, 0)},
        {"drift_m_s": 1.0, "satellites": 4},
    ],
    ids=["jump", "position dragged", "few satellites"],
)
def test_a_receiver_that_is_itself_at_fault_does_not_take_vision_away(fault):
    assert alarm_s(0, **fault) == math.inf
