import numpy as np
import pytest

from payload.studies.campaign.statistics import ratio
from payload.studies.experiments.search import STUDY, expanding_square
from payload.studies.study import Trial


def test_a_short_trial_measures_every_pattern():
    small = {"side_m": 200.0, "sigma_m": 15.0, "cover": 0.1, "limit_s": 30.0}
    measured = STUDY.run(Trial(1, {**STUDY.cases[0].parameters, **small}))
    assert 0 < measured["probable_s"] < 30 and measured["probable_found"] > 0.3
    assert 0 < measured["square_s"] < 30
    assert {figure.measurement for figure in STUDY.cases[0].figures} <= set(measured)


def test_a_ratio_of_medians_keeps_its_pairs_and_takes_misses():
    times = np.append(np.random.default_rng(0).exponential(100, 40), [np.inf] * 3)
    estimate = ratio("median", times / 4, times)
    assert (estimate.value, estimate.low, estimate.high) == pytest.approx((0.25, 0.25, 0.25))
    shuffled = ratio("median", times / 4, times[::-1])
    assert shuffled.low < 0.2 < shuffled.value == 0.25 < 0.3 < shuffled.high


def test_the_square_expands_from_the_datum_and_stays_in_the_area():
    corners = expanding_square(np.array([-900, 0]), np.array([0, -10]), spacing_m=100, half_m=500)
    assert corners[:6].tolist() == [[0, -10], [100, -10], [100, 90], [-100, 90], [-100, -110], [200, -110]]
    assert (corners.min(axis=0).tolist(), corners.max(axis=0).tolist()) == ([-475, -475], [475, 475])
