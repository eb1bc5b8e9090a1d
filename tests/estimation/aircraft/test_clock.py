import numpy as np
import pytest

from payload.estimation.aircraft.clock import AutopilotClock

OFFSET_S = 1234.5


def run_link(clock, seconds, boot_at, latency_s=0.04, sync=True, start_s=0.0):
    """Telemetry at 20 Hz and TIMESYNC at 2 Hz, with queueing of up to a second on top of the latency."""
    rng = np.random.default_rng(1)
    for index, t_s in enumerate(np.arange(start_s, start_s + seconds, 0.05)):
        queued_s = rng.exponential(0.01) + (0.9 if index % 97 == 0 else 0.0)
        clock.hear(t_s + latency_s + queued_s, boot_at(t_s))
        if sync and index % 10 == 1:
            clock.hear_sync(t_s - latency_s - rng.exponential(0.01), t_s + latency_s + queued_s, boot_at(t_s))


def test_timesync_takes_the_transit_time_out():
    clock = AutopilotClock()
    run_link(clock, 30, lambda t_s: t_s - OFFSET_S)
    assert clock.synchronised
    assert clock.offset_s == pytest.approx(OFFSET_S, abs=0.001)


def test_a_log_without_timesync_gets_the_least_delay():
    clock = AutopilotClock()
    assert clock.offset_s is None
    run_link(clock, 30, lambda t_s: t_s - OFFSET_S, sync=False)
    assert not clock.synchronised and clock.lag_unknown
    assert clock.offset_s == pytest.approx(OFFSET_S + 0.04, abs=0.001)


@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_follows_a_drifting_crystal(drift):
    clock = AutopilotClock()
    run_link(clock, 600, lambda t_s: t_s * (1 + drift))
    assert clock.offset_s == pytest.approx(-600 * drift, abs=0.003)


@pytest.mark.parametrize("drift", [-300e-6, 300e-6])
def test_it_stays_synchronised_when_drift_outruns_a_quick_link(drift):
    """As with ArduPilot's SITL on a serial line, whose answers are stamped before the question has come."""
    clock, rng = AutopilotClock(), np.random.default_rng(2)
    for index, t_s in enumerate(np.arange(0, 60, 0.05)):
        boot_s = t_s * (1 + drift)
        clock.hear(t_s + rng.exponential(0.003), boot_s)
        if index % 5 == 0:
            clock.hear_sync(t_s - rng.exponential(0.002), t_s + 0.003, boot_s - 0.001)
        assert clock.synchronised
        assert clock.offset_s == pytest.approx(-t_s * drift, abs=0.005)


def test_a_reboot_starts_afresh():
    clock = AutopilotClock()
    run_link(clock, 10, lambda t_s: t_s + 900)
    run_link(clock, 10, lambda t_s: t_s - 12, start_s=15)
    assert clock.boots == 1
    assert clock.offset_s == pytest.approx(12, abs=0.003)


@pytest.mark.parametrize("stray_s", [0.0, 1e6])
def test_one_absurd_stamp_is_dropped(stray_s):
    clock = AutopilotClock()
    run_link(clock, 10, lambda t_s: t_s + 900)
    before_s = clock.offset_s
    assert not clock.hear(10.0, stray_s)
    assert (clock.offset_s, clock.boots) == (before_s, 0)


def test_a_link_that_begins_to_lag_never_comes_to_look_prompt():
    clock, offset_s = AutopilotClock(), 50.0
    for tick in range(6000):
        sent_s, lag_s = 100 + tick / 10, 0.005 if tick < 100 else 1.5
        clock.hear(sent_s + lag_s, sent_s - offset_s)
        clock.hear_sync(sent_s - lag_s, sent_s + lag_s, sent_s - offset_s)
    assert not clock.synchronised and abs(clock.offset_s - offset_s) < 0.15


@pytest.mark.parametrize("latency_s", [0.6, 3.0])
def test_a_link_that_lags_from_the_start_gives_no_offset_until_it_is_prompt(latency_s):
    clock = AutopilotClock()
    run_link(clock, 30, lambda t_s: t_s - OFFSET_S, latency_s)
    assert clock.lag_unknown and clock.offset_s is None
    run_link(clock, 5, lambda t_s: t_s - OFFSET_S, start_s=35)
    assert not clock.lag_unknown and clock.offset_s == pytest.approx(OFFSET_S, abs=0.003)
