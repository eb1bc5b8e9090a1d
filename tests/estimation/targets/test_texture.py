"""Ground features, through whole rendered flights."""

import math
from dataclasses import replace

import numpy as np
import pytest

from payload.adapters.flight_log.without_frames import copy_without_frames
from payload.records.features import FeatureOutcome
from payload.records.requests import Severity, StatusText
from payload.records.step import HeightSource
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.stages.inputs import StepInput
from payload.studies.experiments import texture
from payload.studies.study import Trial

LEVEL = {"mapped": False}
TWO_PASSES = vars(texture.TWO_PASSES)


def merged(given, changes):
    return given | {
        key: merged(given.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }


def prepared(conditions=(), seed=1000, settings=(), **scenario):
    plain = texture.prepare(Trial(seed, dict(conditions)))
    return Flight(
        Scenario.model_validate(merged(plain.scenario.model_dump(exclude_unset=True), scenario)),
        Settings.model_validate(merged(plain.settings.model_dump(exclude_unset=True), dict(settings))),
        plain.assets,
    )


class Flown:
    def __init__(self, *args, **kwargs):
        self.flight = flight = prepared(*args, **kwargs)
        self.results, self.inputs = [], []
        flight.run(self._keep).pipeline.finish(flight.now_s)
        self.texts = [r for result in self.results for r in result.requests if isinstance(r, StatusText)]
        self.warnings = [text.text for text in self.texts if text.severity <= Severity.WARNING]
        self.notices = [text.text for text in self.texts if text.severity is Severity.NOTICE]
        self.outcomes = [fit.outcome for result in self.results for fit in result.features]
        self.biases = [result.biases for result in self.results if result.biases][-1]
        self.mount_errors_deg = np.degrees(self.biases.mount_rad) - flight.scenario.errors.mount_deg
        self.mount_sigmas_deg = np.degrees(self.biases.mount_sigma_rad)

    def _keep(self, flight, result):
        self.results.append(result)
        frame = flight.frame and replace(flight.frame, image=None, blobs=result.blobs, quality=result.quality)
        self.inputs.append(StepInput(flight.now_s, frame, flight.telemetry))
        return flight.sim.autopilot.mission_done


def water(**surface):
    return {"surfaces": [{"size_m": (2000, 2000)} | surface]}


def test_one_pass_over_mapped_ground_finds_the_mount_and_height_with_no_marker():
    flown = Flown(markers=[], camera={"focal_scale": 1.0})
    truth = flown.flight.truth.position_ned_m
    height = flown.results[-1].vehicle.height
    assert np.abs(flown.mount_errors_deg[:2]).max() < 0.5
    assert flown.biases.height_m == pytest.approx(flown.flight.scenario.errors.height_bias_m, abs=1.0)
    assert height.source is HeightSource.FEATURES
    true_m = -truth[2] - flown.flight.sim.scene.ground_amsl_m(*truth[:2])
    assert height.above_ground_m == pytest.approx(true_m, abs=1.0)
    assert set(flown.outcomes) == {FeatureOutcome.USED}
    assert not flown.warnings
    assert not flown.notices


def test_a_turn_reveals_the_delays_and_the_mount_without_a_map():
    flown = Flown(TWO_PASSES, 1005, errors={"camera_delay_s": 0.06})
    assert flown.biases.position_delay_s == pytest.approx(0.43, abs=0.03)
    assert flown.biases.camera_delay_s == pytest.approx(0.06, abs=0.015)
    assert np.abs(flown.mount_errors_deg).max() < 0.8
    (find,) = flown.flight.finds()
    assert find.inside_ellipse
    assert not flown.warnings  # this seed rescales the attitude's noise, which once upset the heading's test


def test_a_delay_that_overshoots_as_the_turn_begins_gives_no_warning():
    assert not Flown(TWO_PASSES, 23, duration_s=15).warnings


def test_a_delay_far_from_its_setting_is_still_reported():
    flown = Flown(TWO_PASSES, duration_s=18, markers=[], errors={"position_delay_s": 1.2})
    assert flown.biases.position_delay_s == pytest.approx(1.2, abs=0.08)
    assert flown.warnings == ["Timing: camera and position are out of step"]


def test_one_pass_claims_neither_the_position_delay_nor_the_roll_over_an_unknown_slope():
    flown = Flown(LEVEL | {"delays_known": False}, scene={"ground": {"slope_deg": 3, "uphill_deg": 70}})
    assert flown.biases.position_delay_sigma_s > 0.2
    assert flown.mount_sigmas_deg[0] > 1.5
    assert abs(flown.mount_errors_deg[1]) < 0.5
    assert flown.flight.finds()[0].inside_ellipse


@pytest.mark.parametrize(("ground", "seed"), [({"hills_m": 20}, 1005), ({"trees": True}, 1005)])
def test_hills_and_trees_that_the_map_lacks_are_not_taken_for_a_rolled_mount(ground, seed):
    flown = Flown(ground, seed)
    assert (np.abs(flown.mount_errors_deg) < 3 * flown.mount_sigmas_deg).all()
    assert flown.mount_sigmas_deg[0] > 1.5
    assert abs(flown.biases.height_m) < 4
    (find,) = flown.flight.finds()
    assert find.inside_ellipse
    assert not find.target.moving


def test_a_plateau_that_the_payload_was_not_told_of_changes_the_height_and_is_reported():
    flown = Flown(LEVEL, home={"alt_amsl_m": 584}, scene={"ground": {"alt_amsl_m": 609}})
    assert flown.results[-1].vehicle.height.above_ground_m == pytest.approx(55, abs=3)
    assert any(text.startswith("Ground or trees 2") for text in flown.warnings)
    (find,) = flown.flight.finds()
    assert not find.target.moving
    assert find.inside_ellipse


def test_a_marker_that_moves_is_not_stopped_by_the_still_ground():
    flown = Flown(markers=[{"velocity_ne_m_s": (1.0, -1.0)}])
    (find,) = flown.flight.finds()
    assert math.dist(find.target.velocity_ne_m_s, (1.0, -1.0)) < 0.6


@pytest.mark.parametrize(
    "scenario",
    [
        {"scene": water(glitter=0.3)},
        {"scene": {"ground": {"contrast": 0.01, "colour": "white"}}},
        {"camera": {"blur_px": 3}, "events": [{"at_s": 0, "fault": "camera_blurred"}]},
    ],
    ids=["glitter", "snow", "blur"],
)
def test_without_texture_it_says_so_and_locates_as_without_features(scenario):
    flown = Flown(LEVEL, duration_s=11, **scenario)
    assert flown.notices == ["No ground features: blank, blurred or glittering"]
    with_them = flown.flight.pipeline.targets()[0]
    without = texture.without_features(flown.flight, flown.inputs)[0]
    assert (with_them.lat_deg, with_them.lon_deg) == pytest.approx(
        (without.lat_deg, without.lon_deg), abs=2e-7
    )
    assert np.array(with_them.covariance_ne_m2) == pytest.approx(np.array(without.covariance_ne_m2), rel=0.01)


def test_a_river_is_noticed_and_the_far_bank_is_used_again():
    flown = Flown(LEVEL, duration_s=22, scene=water(size_m=(130, 130), velocity_ne_m_s=(1.0, 0.5)))
    assert [text.split(":")[0] for text in flown.notices] == [
        "No ground features",
        "Ground features are in use again",
    ]
    assert flown.flight.finds()[0].inside_ellipse
    assert not flown.warnings


def test_a_current_that_fills_the_view_from_the_start_is_taken_back_at_the_first_turn():
    flown = Flown(TWO_PASSES, scene=water(velocity_ne_m_s=(1.0, 0.5)))
    assert flown.notices[0].startswith("No ground features: water")
    (find,) = flown.flight.finds()
    assert not find.target.moving
    assert find.inside_ellipse


def test_a_log_without_its_frames_replays_to_the_same_targets(tmp_path):
    flight = prepared(LEVEL, duration_s=10, settings={"record": {"frame_rate_hz": 1}})
    bare = tmp_path / "bare.mcap"
    assert copy_without_frames(flight.run_recorded(tmp_path, "flight"), bare)

    def replayed(changes):
        return play(open_log(bare, changes, tmp_path), tmp_path, lambda _: None).targets

    assert len(flight.finds()) == 1
    assert replayed(None) == flight.pipeline.targets()
    assert replayed(Settings(locate={"texture_rate_hz": 0})) != flight.pipeline.targets()
