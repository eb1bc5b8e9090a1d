import numpy as np
import pytest

from payload.geometry.ground import FlatGround
from payload.geometry.measured_ground import FADE_SLOPE, HOLDS_M, NEIGHBOURHOOD_M, MeasuredGround, rises_at


@pytest.mark.parametrize("seed", range(5))
def test_the_kernel_matches_its_numpy_twin(seed):
    rng = np.random.default_rng(seed)
    points, at = rng.uniform((-200, -200, -10), (200, 200, 40), (50, 3)), rng.uniform(-600, 600, (2, 300))
    apart_m = np.linalg.norm(at.T[:, None] - points[:, :2], axis=2)
    counts = apart_m <= apart_m.min(axis=1, keepdims=True) + NEIGHBOURHOOD_M
    faded_m = points[:, 2] - FADE_SLOPE * np.maximum(apart_m - HOLDS_M, 0)
    assert rises_at(points, *at) == pytest.approx(np.maximum(faded_m * counts, 0).max(axis=1))


def test_it_is_never_below_the_map_and_keeps_the_map_s_voids():
    points = np.array([[0.0, 0.0, -20.0], [100.0, 0.0, 15.0]])
    assert MeasuredGround(FlatGround(400.0), points).height_amsl_m(np.array([0, 100]), 0).tolist() == [
        400,
        415,
    ]
    assert np.isnan(MeasuredGround(FlatGround(np.nan), points).height_amsl_m(100.0, 0.0))
