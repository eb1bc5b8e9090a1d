import math

import numpy as np
import pytest

from payload.studies.experiments.watch import LIMITS
from payload.studies.support.patterns import PatternPilot, Patterns


def test_a_circle_in_still_air_is_flown_at_the_textbook_bank():
    circles = Patterns.circles(np.array([[10, -5, 60, 15, 1], [10, -5, 60, 15, -1]], float).T)
    states = PatternPilot(circles, LIMITS, 0j).rehearse(60)
    assert np.abs(states.place_m[-40:] - (10 - 5j)) == pytest.approx(60, abs=2)
    assert states.bank_rad[-40:].mean(axis=0) == pytest.approx(
        np.array([1, -1]) * math.atan(15**2 / 9.81 / 60), abs=0.02
    )


@pytest.mark.parametrize("stretch", [1.0, 1.7])
def test_a_figure_of_eight_is_smooth_and_is_held_in_wind(stretch):
    eight = Patterns.eights(np.array([[0, 0, 50, 12, math.pi / 2, stretch, 1]], float).T)
    assert np.abs(eight.curvatures_per_m).max() == pytest.approx(1 / 50, rel=0.01)
    assert eight.curvatures_per_m.sum() == pytest.approx(0, abs=1e-6)
    places_m = PatternPilot(eight, LIMITS, 4 + 0j).rehearse(120).place_m
    assert np.abs(places_m - eight.places_m).min(axis=1).max() < 5
    assert np.ptp(places_m.imag) == pytest.approx(100 * (stretch + 1), abs=6)
