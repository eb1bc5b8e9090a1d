from dataclasses import replace

import numpy as np
import pytest

from payload.estimation.targets.track_lifecycle import MAX_TRACKS
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.records.targets import Outcome, Skip
from payload.records.telemetry import EstimatorStatus, Home, Range
from payload.studies.experiments import geolocation
from payload.studies.study import Trial
from tests.estimation.targets.passes import BOOT_S, Survey, blob

CROOKED = {"position_delay_s": 0.43, "mount_error_deg": (1.5, -1.5, 1.5), "height_error_m": 2.0}
NOISY = CROOKED | {"gps_m": 0.8, "attitude_deg": (0.5, 0.5, 1.5), "rocking_deg": 2}


def miss_m(survey, target, index=0):
    return np.hypot(*survey.error_ne_m(target, index))


@pytest.mark.parametrize("origin", [(47, 8, 400), (-16.8, 180, 0), (89.99, 30, 2800), (31.5, -35.5, -400)])
def test_perfect_sensors_give_the_place_anywhere_on_earth(origin):
    survey = Survey(origin=origin, markers=[(0, 5), (0, -15)], headings_deg=(80,))
    targets = sorted(survey.fly(), key=lambda target: miss_m(survey, target))
    assert [miss_m(survey, target, index) < 0.15 for index, target in enumerate(targets)] == [True, True]
    assert targets[0].alt_amsl_m == pytest.approx(origin[2], abs=0.2)
    assert targets[0].velocity_ne_m_s == (0, 0)


def test_one_pass_admits_its_error_and_a_second_removes_it():
    single = Survey(headings_deg=(0,), **CROOKED)
    [once] = single.fly()
    assert miss_m(single, once) > 5
    assert single.chi2(once) < 5.99
    double = Survey(**CROOKED)
    [twice] = double.fly()
    assert miss_m(double, twice) < 0.4
    assert twice.id == once.id == 1
    biases = [result.biases for result in double.results if result.biases][-1]
    assert np.degrees(biases.mount_rad[0]) == pytest.approx(1.5, abs=0.4)
    assert biases.position_delay_s == pytest.approx(0.43, abs=2 * biases.position_delay_sigma_s)
    assert biases.position_delay_s > 0.2
    assert biases.height_m == pytest.approx(-2.0, abs=1.2)


def test_a_burst_of_crowded_frames_is_spread_over_steps():
    held = []

    class Bursts(Survey):
        def _telemetry(self, *arguments):
            held.append(super()._telemetry(*arguments))
            return [record for _ in range(6) for record in held.pop(0)] if len(held) == 6 else []

    markers = [(6.0 * north, 6.0 * east) for north, east in np.ndindex(5, 6)]
    survey = Bursts(markers=markers, headings_deg=(0,), speed_m_s=2, half_pass_s=2)
    assert len(survey.fly()) == 30
    frames = [{sighting.frame_sequence for sighting in result.sightings} for result in survey.results]
    assert max(map(len, frames[:-1])) == 2
    assert set().union(*frames) >= set(range(1, 36))


def test_the_ellipse_is_honest():
    surveys = [Survey(seed=seed, rate_hz=4, **NOISY) for seed in range(16)]
    chi2 = [survey.chi2(target) for survey in surveys for target in survey.fly()]
    assert len(chi2) == 16
    assert 1.1 < np.mean(chi2) < 3.1  # the 95% range of the mean of 16 draws with two degrees of freedom


def test_fast_video_counts_every_sighting_and_loses_no_accuracy():
    survey = Survey(rate_hz=30, half_pass_s=2.5, **CROOKED)
    [target] = survey.fly()
    assert target.sightings == sum(len(result.blobs) for result in survey.results)
    assert miss_m(survey, target) < 0.4


def test_a_row_of_markers_keeps_its_identities_though_the_delay_shifts_it_by_one_place():
    survey = Survey(markers=[(12 * step, -7 * step) for step in (-1, 0, 1, 2)], **NOISY)
    targets = survey.fly()
    assert sorted(target.id for target in targets) == [1, 2, 3, 4]
    assert all(min(miss_m(survey, target, index) for target in targets) < 3 for index in range(4))


def test_a_moving_target_is_one_target_with_its_velocity():
    survey = Survey(markers=[(0, 0, 2.1, -2.1)], **NOISY)
    [target] = survey.fly()
    assert target.moving
    assert np.hypot(*np.subtract(target.velocity_ne_m_s, (2.1, -2.1))) < 0.5


def test_a_target_that_sets_off_keeps_its_number():
    class SetsOff(Survey):
        def marker_at(self, index, t_s):
            return np.array([0.0, 2.0 * max(t_s, 0.0)])

    survey = SetsOff(headings_deg=(0,), speed_m_s=0.0, half_pass_s=12)
    [target] = survey.fly()
    assert target.id == 1
    assert target.velocity_ne_m_s == pytest.approx((0, 2), abs=0.3)


def test_a_photo_survey_joins_its_few_sightings_across_passes():
    survey = Survey(rate_hz=0.6, headings_deg=(0, 180, 0), **NOISY)
    [target] = survey.fly()
    assert miss_m(survey, target) < 3


def test_false_sightings_confirm_nothing_and_do_no_harm():
    survey = Survey(false_per_frame=2, **CROOKED)
    [target] = survey.fly()
    assert miss_m(survey, target) < 0.6
    assert Survey(markers=[], false_per_frame=1, headings_deg=(0,)).fly() == []


@pytest.mark.parametrize(("seed", "false_per_frame"), [(49, 0.1), (305, 0.4)])
def test_a_chain_of_false_sightings_neither_takes_a_pass_nor_becomes_a_target(seed, false_per_frame):
    flight = geolocation.prepare(Trial(seed, vars(replace(geolocation.KIM, false_per_frame=false_per_frame))))
    flight.run(lambda flown, _: flown.sim.autopilot.mission_done).pipeline.finish(flight.now_s)
    [find] = flight.finds()
    assert find.target.last_seen_s - find.target.first_seen_s > 20
    assert find.error_m < 5


def test_a_speck_on_the_lens_is_no_target():
    survey = Survey(extra_blobs=(blob(300, 200),), speed_m_s=6, headings_deg=(0,), half_pass_s=7)
    [target] = survey.fly()
    assert miss_m(survey, target) < 0.3


def test_undeclared_jitter_does_not_split_a_target():
    survey = Survey(jitter_s=0.15, **NOISY)
    [target] = survey.fly()
    assert survey.chi2(target) < 9.2


def test_each_row_of_a_rolling_shutter_has_its_own_pose():
    survey = Survey(readout_s=0.06, rocking_deg=15, headings_deg=(0,))
    survey.fly()
    sightings = [sighting for result in survey.results for sighting in result.sightings]
    places = np.array([(sighting.lat_deg - 47, sighting.lon_deg - 8) for sighting in sightings]) * (
        111e3,
        76e3,
    )
    assert len(places) > 30
    assert np.abs(places).max() < 0.35  # over 1 m with one pose for the whole frame


def test_more_targets_than_the_filter_holds_are_kept_and_known_again():
    markers = [(15.0 * row - 135, 14.0 * column - 21) for row in range(19) for column in range(4)]
    survey = Survey(markers=markers, headings_deg=(0, 180), half_pass_s=10, rate_hz=1.5)
    assert len(survey.fly()) == len(markers) > MAX_TRACKS


def test_restored_targets_keep_their_numbers_and_new_ones_follow_on():
    [found] = Survey(**NOISY).fly()
    known = replace(found, id=7, first_seen_s=-100.0, last_seen_s=-90.0, accepted=True)
    survey = Survey(markers=[(0, 0), (25, 25)], known=[known], seed=1, **NOISY)
    again, new = sorted(survey.fly(), key=lambda target: target.id)
    assert survey.results[0].targets == (known,)
    assert (again.id, again.accepted, new.id) == (7, True, 8)
    assert again.sightings > known.sightings


def test_the_rangefinder_gives_the_height_where_there_is_no_terrain():
    survey = Survey(
        ground_m=30, headings_deg=(0,), more_telemetry=lambda t_s: [Range(t_s, t_s + BOOT_S, 50.0)]
    )
    [target] = survey.fly()
    assert target.alt_amsl_m == pytest.approx(430, abs=0.5)
    assert not target.moving


def plateau(alt_amsl_m):
    return Terrain(np.full((21, 21), alt_amsl_m, np.float32), LatLonGrid(47.01, 7.99, 0.001, 0.001))


def test_terrain_in_another_datum_is_moved_to_meet_home():
    survey = Survey(
        terrain=plateau(352), more_telemetry=lambda t_s: [Home(t_s, 47, 8, 400)], headings_deg=(0,)
    )
    [target] = survey.fly()
    assert target.alt_amsl_m == pytest.approx(400, abs=0.5)


def test_a_void_in_the_terrain_loses_no_find():
    terrain = plateau(400)
    terrain.heights_amsl_m[9:12, 9:12] = np.nan
    survey = Survey(terrain=terrain)
    [target] = survey.fly()
    assert miss_m(survey, target) < 0.5


def test_a_ray_above_the_horizon_places_nothing():
    survey = Survey(markers=[], extra_blobs=(blob(640, 100),), settings={"camera": {"mount_deg": (0, 0, 0)}})
    assert survey.fly() == []
    assert {sighting.outcome for result in survey.results for sighting in result.sightings} == {
        Outcome.NO_GROUND
    }


def test_frames_are_counted_and_skipped_while_the_autopilot_distrusts_its_position():
    class Doubtful(Survey):
        def _telemetry(self, t_s, *rest):
            return [
                EstimatorStatus(t_s, attitude_ok=True, position_ok=False),
                *super()._telemetry(t_s, *rest),
            ]

    survey = Doubtful(headings_deg=(0,))
    assert survey.fly() == []
    assert survey.pipeline.skipped == {Skip.BAD_ESTIMATE: 80}
