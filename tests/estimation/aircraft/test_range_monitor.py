"""One rangefinder over made-up ground, with the aircraft's path given in closed form."""

import numpy as np
import pytest

from payload.estimation.aircraft.height.range_monitor import Echo, RangefinderMonitor, Trust

RATE_HZ = 10


def fly(reading, climbed=lambda t_s: 0.0, speed_m_s=8.0, seconds=20, expected_m=30.0, noise_m=0.02, seed=0):
    """`reading` gives the range from the time and a generator. Returns (time, range, used, trust) rows."""
    monitor, rng, rows = RangefinderMonitor(short_m=32.0), np.random.default_rng(seed), []
    for t_s in np.arange(0, seconds, 1 / RATE_HZ).tolist():
        range_m = round(reading(t_s, rng) + rng.normal(0, noise_m), 2)
        used = monitor.hear(Echo(t_s, range_m, range_m, speed_m_s * t_s, climbed(t_s)), expected_m, True)
        rows.append((t_s, range_m, used, monitor.trust))
    return rows


def first(rows, trust):
    return next((t_s for t_s, _, _, state in rows if state is trust), None)


def climb_from(start_s):
    return lambda t_s: 2.5 * max(t_s - start_s, 0.0)


@pytest.mark.parametrize("seed", range(10))
def test_a_sound_sensor_over_rolling_ground_is_always_trusted(seed):
    rise, period_s, speed_m_s = np.random.default_rng(seed).uniform((1, 8, 0.5), (8, 30, 20))
    rows = fly(
        lambda t_s, _: 30 + 3 * np.sin(t_s / 2) - rise * speed_m_s / 20 * np.sin(6.3 * t_s / period_s),
        lambda t_s: 3 * np.sin(t_s / 2),
        speed_m_s,
        seed=seed,
    )
    assert all(used and trust is Trust.TRUSTED for _, _, used, trust in rows)


def test_following_an_even_slope_at_a_steady_range_is_not_stuck():
    assert {row[3] for row in fly(lambda *_: 30.0, lambda t_s: 2.0 * t_s)} == {Trust.TRUSTED}


def test_a_slope_too_steep_for_two_readings_to_agree_is_still_followed():
    rows = fly(lambda t_s, _: 100 - 22 * t_s, speed_m_s=25.0, seconds=4, expected_m=100.0)
    assert all(used for t_s, _, used, _ in rows if t_s > 0.15)


@pytest.mark.parametrize("speed_m_s", [0.0, 16.0])
def test_a_reading_that_misses_a_climb_is_stuck_within_two_metres(speed_m_s):
    assert 5 < first(fly(lambda *_: 30.0, climb_from(5), speed_m_s), Trust.STUCK) < 6.1


def test_a_reading_that_repeats_exactly_is_stuck_in_level_flight_and_recovers():
    rows = fly(lambda t_s, rng: 30.0 if 5 < t_s < 15 else rng.normal(30 - (t_s > 10), 0.03), noise_m=0)
    assert 5 < first(rows, Trust.STUCK) < 9
    assert all(used and trust is Trust.TRUSTED for t_s, _, used, trust in rows if t_s > 15.6)


@pytest.mark.parametrize(("range_m", "speed_m_s", "within_m"), [(1.5, 0, 6), (1.5, 16, 12), (12, 16, 28)])
def test_a_noisy_echo_that_climbs_with_the_aircraft_is_never_trusted(range_m, speed_m_s, within_m):
    rows = fly(lambda *_: range_m, climb_from(1), speed_m_s, expected_m=50.0, noise_m=0.3)
    assert 2.5 * (first(rows, Trust.STUCK) - 1) < within_m
    assert not any(used and trust is Trust.TRUSTED for _, _, used, trust in rows)


def test_a_sudden_roof_is_unconfirmed_until_a_climb_moves_away_from_it():
    climbed = climb_from(5)
    rows = fly(lambda t_s, _: 30.0 if t_s < 3 else 8 + climbed(t_s), climbed, speed_m_s=0.0, seconds=7)
    assert first(rows, Trust.UNCONFIRMED) == pytest.approx(3.2)
    assert rows[-1][2:] == (True, Trust.TRUSTED)


def test_spikes_are_dropped_and_the_readings_between_them_kept():
    rows = fly(lambda _, rng: rng.uniform(0.1, 25) if rng.random() < 0.15 else 30.0, seconds=100)
    good, spikes = (
        [used for _, range_m, used, _ in rows if (range_m > 29) == kind] for kind in (True, False)
    )
    assert np.mean(good) > 0.98 and np.mean(spikes) < 0.02


def test_random_readings_are_erratic_but_the_two_levels_of_a_wood_are_not():
    noise = fly(lambda _, rng: rng.uniform(0.1, 40), expected_m=100.0)
    assert first(noise, Trust.ERRATIC) < 2 and not any(used for t_s, _, used, _ in noise if t_s > 2)
    wood = fly(lambda _, rng: 50.0 if rng.random() < 0.3 else rng.uniform(34, 36), expected_m=50.0)
    assert first(wood, Trust.ERRATIC) is None
