import numpy as np
import pytest

from payload.adapters.formats.autopilot.log import assemble

START_UTC_S = 1_717_164_000.0


@pytest.mark.parametrize("rate", [0.0, 1e-4, -2e-3])
def test_utc_is_matched_along_the_whole_log_as_the_boot_clock_drifts(rate):
    rng, boot_s = np.random.default_rng(0), np.arange(60.0, 3660.0, 0.2)

    def true_utc_s(t_s):  # the crystal also changes its rate as the board warms
        return START_UTC_S + t_s * (1 + rate) + 0.1 * np.exp(-t_s / 600)

    utc_s = true_utc_s(boot_s) - rng.exponential(0.03, len(boot_s))
    utc_s[:200] += 18  # the receiver has not yet heard of the leap seconds
    utc_s[rng.integers(0, len(utc_s), 50)] += rng.normal(0, 1e6, 50)
    log = assemble([], utc_s, boot_s)
    for t_s in (70.0, 500.0, 1800.0, 3650.0):
        assert log.from_utc(true_utc_s(t_s)) == pytest.approx(t_s, abs=0.015)


def test_one_fix_is_enough_and_none_gives_no_utc():
    assert assemble([], np.array([START_UTC_S]), np.array([5.0])).from_utc(START_UTC_S + 1) == 6
    assert assemble([], np.zeros(3), np.arange(3.0)).utc_offset_s is None
