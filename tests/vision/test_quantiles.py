import numpy as np
import pytest

from payload.vision.quantiles import median, quantile


@pytest.mark.parametrize("shape", [1, 2, 7, 100, (31, 17)])
def test_they_are_numpys_and_leave_the_values_alone(shape):
    values = np.random.default_rng(shape).normal(size=shape).round(1)
    given = values.copy()
    for share in (0, 0.01, 0.25, 0.99, 1):
        assert quantile(given, share) == pytest.approx(np.quantile(values, share))
    assert median(given) == pytest.approx(np.median(values)) and np.array_equal(given, values)
