import numpy as np
import pytest

from payload.estimation.aircraft.rate_trust import RateTrust
from payload.records.telemetry import Attitude


def test_only_the_axis_whose_gyro_shakes_loses_trust():
    rng, trust, last = np.random.default_rng(0), RateTrust(), None
    for t_s in np.arange(0, 120, 0.3):
        rates = (0.1 * np.cos(t_s) + rng.normal(0, 0.1), 0.05 * np.cos(t_s / 2), 0.0)
        attitude = Attitude(t_s, t_s, 0.1 * np.sin(t_s), 0.1 * np.sin(t_s / 2), 0.0, rates)
        trust.hear(last, attitude)
        last = attitude
    assert trust.share[:2] == pytest.approx([0.5, 1.0], abs=0.1)  # the mean of two rates is half noise
