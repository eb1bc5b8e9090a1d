"""Taps in rendered flights, against the simulator's truth."""

import math
from dataclasses import replace

import numpy as np
import pytest

from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.formats.photos.photo_file import read_photo
from payload.geometry.rotations import FRD_FROM_CAMERA, from_euler, to_rotation_vector
from payload.pipeline import Pipeline
from payload.records.camera import (
    PhotoReport,
    SnapshotKept,
    StopTracking,
    TakePhoto,
    TakeSnapshot,
    Tap,
    TapReport,
    TapState,
)
from payload.records.requests import StatusText
from payload.records.telemetry import OperatorCommand, Order
from payload.runtime.camera_desk import CameraDesk
from payload.runtime.replay.from_log import open_log
from payload.settings import Settings
from payload.sim.finds import judge
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments import tap as study
from payload.studies.study import Trial
from tests.runtime.waiting import wait_for

HEIGHT_M = 60
SETTINGS = {
    "camera": {"width": 320, "height": 240},
    "loop": {"rate_hz": 10},
    "locate": {"texture_rate_hz": 0},
    "video": {"delay_s": 0.5},
}


class Tapped(Flight):
    """A straight, level flight at 16 m/s, whose payload also hears `inputs`."""

    def __init__(self, duration_s=60, rate_hz=5, events=(), **settings):
        aircraft = {"height_m": HEIGHT_M, "speed_m_s": 16, "waypoints": [(2000, 0, HEIGHT_M)]}
        scenario = Scenario(
            duration_s=duration_s, aircraft=aircraft, camera={"rate_hz": rate_hz}, events=events
        )
        super().__init__(scenario, Settings(**SETTINGS | settings))
        self.inputs, self.requests, self.blobs, self.spoil = [], [], [], lambda image: image
        receive, develop = self.session.receive, self.sim.camera.develop

        def with_inputs(data, now_s):
            given, self.inputs = self.inputs, []
            return [*receive(data, now_s), *given]

        self.session.receive = with_inputs
        self.sim.camera.develop = lambda shot: replace(each := develop(shot), image=self.spoil(each.image))

    def step(self):
        result = super().step()
        self.requests += result.requests
        self.blobs += [(self.frame.exposed_s, blob) for blob in result.blobs]
        return result

    def wait(self, seconds):
        for _ in range(round(10 * seconds)):
            self.step()

    def pick(self, point):
        """The next frame's stamp, and the true ground at a point of it."""
        while self.step() and self.frame is None:
            pass
        pose = self.sim.camera.pose_at(self.frame.exposed_s)
        ray = pose.ned_from_camera @ self.assets.lens.unproject(np.array(point) * (320, 240) - 0.5)
        depth_m = -self.scenario.home.alt_amsl_m - pose.position_ned_m[2]
        return self.frame.exposed_s, pose.position_ned_m + ray * depth_m / ray[2]

    def tap(self, point, late_s=0.5, names_frame=True, **more):
        shown_s, spot = self.pick(point)
        self.wait(late_s)
        self.inputs.append(Tap(shown_s + late_s, point, shown_s if names_frame else None, **more))
        return spot

    def judged(self, spot, label="tap 1"):
        (find,) = [target for target in self.pipeline.targets() if target.colour == label]
        marker = Scenario(markers=[{"north_m": spot[0], "east_m": spot[1]}]).markers[0]
        return judge([find], [marker], self.local)[0]

    @property
    def texts(self):
        return [each.text for each in self.requests if isinstance(each, StatusText) and "Tap" in each.text]


@pytest.mark.parametrize(
    ("late_s", "names_frame", "rate_hz"), [(0.5, False, 5), (2.0, True, 5), (0.5, True, 10)]
)
def test_the_tapped_ground_is_followed_not_what_has_since_moved_under_the_finger(
    late_s, names_frame, rate_hz
):
    flight = Tapped(rate_hz=rate_hz)
    flight.wait(2)
    spot = flight.tap((0.6, 0.1), late_s, names_frame)
    flight.wait(5)
    for exposed_s, blob in flight.blobs:
        pose = flight.sim.camera.pose_at(exposed_s)
        true_px = flight.assets.lens.project((spot - pose.position_ned_m) @ pose.ned_from_camera)
        assert math.dist((blob.x, blob.y), true_px) < 1
    find = flight.judged(spot)
    assert len(flight.blobs) >= 3 and find.error_m < 1.5 and find.inside_ellipse and not find.target.moving
    assert flight.texts == ["Tap 1 is T1: following it", "Tap 1 is T1: out of view"]


def test_it_is_found_again_on_a_second_pass_which_corrects_the_first():
    measured = study.run(Trial(9001, {}, None))
    assert measured["found_again"] and measured["one_still_target"] and measured["inside"]
    assert measured["error_m"] < 2.5 < measured["first_error_m"]


def test_two_taps_a_metre_apart_stay_two_finds_and_a_replay_gives_the_same(tmp_path):
    def operate(flight, _):
        if flight.frame and flight.now_s > 2 and not picked:
            picked.append(flight.frame.exposed_s)
        elif picked and flight.now_s > 2.7 and len(picked) == 1:
            picked.append(None)
            flight.inputs += [
                Tap(flight.now_s, (0.5, 0.2), picked[0]),
                Tap(flight.now_s, (0.515, 0.2), picked[0], (0.4, 0.1)),
            ]

    flight, picked = Tapped(duration_s=7), []
    recording = open_log(flight.run_recorded(tmp_path, "flight", operate), None, tmp_path)
    pipeline, texts = Pipeline(recording.settings, recording.assets), []
    for step in recording.steps:
        result = (
            pipeline.finish(step.now_s)
            if step.final
            else pipeline.step(step.now_s, step.frame, step.telemetry)
        )
        texts += [
            each.text for each in result.requests if isinstance(each, StatusText) and "Tap" in each.text
        ]
    finds = flight.pipeline.targets()
    assert sorted((find.colour, find.sightings > 5) for find in finds) == [
        ("tap 1", True),
        ("tap 2", True),
    ], finds
    logged = [
        each
        for _, result in FlightLog(tmp_path / "flight.mcap").read("/requests")
        for each in result.requests
    ]
    assert [each for each in flight.requests if isinstance(each, TapReport)][-1] in logged
    assert pipeline.targets() == finds and texts == flight.texts


def test_a_snapshot_can_be_tapped_long_after_but_a_frozen_video_cannot():
    flight = Tapped(rate_hz=2)
    flight.wait(2)
    video_s, _ = flight.pick((0.5, 0.5))
    flight.inputs.append(TakeSnapshot(flight.now_s, 5))
    shown_s, spot = flight.pick((0.2, 0.7))
    assert SnapshotKept(shown_s, 5) in flight.requests
    flight.wait(15)  # longer than the telemetry is kept
    flight.inputs += [Tap(flight.now_s, (0.5, 0.5), video_s), Tap(flight.now_s, (0.2, 0.7), shown_s)]
    flight.wait(2)
    find = flight.judged(spot)
    assert find.error_m < 1.5 and find.inside_ellipse and not flight.blobs
    assert flight.texts == ["Tap refused: that picture is too old", "Tap 1 is T1: out of view"]


@pytest.mark.parametrize(
    ("blank_from_s", "words"), [(0.0, "too little detail to follow"), (3.0, "lost; tap it again")]
)
def test_a_point_that_cannot_be_followed_is_said_so_and_keeps_its_find(blank_from_s, words):
    flight, rng = Tapped(), np.random.default_rng(0)
    flight.spoil = lambda image: (
        image if flight.now_s < blank_from_s else rng.integers(120, 126, image.shape, np.uint8)
    )
    flight.wait(2)
    spot = flight.tap((0.5, 0.05), 0.3)
    flight.wait(3)
    assert f"Tap 1 is T1: {words}" in flight.texts and flight.judged(spot).inside_ellipse
    assert all(exposed_s < blank_from_s for exposed_s, _ in flight.blobs)


def test_when_the_camera_dies_the_tap_is_not_left_as_followed():
    flight = Tapped(events=[{"at_s": 3.5, "fault": "camera_dead"}])
    flight.wait(2)
    flight.tap((0.5, 0.05), 0.3)
    flight.wait(6)
    assert flight.texts == ["Tap 1 is T1: following it", "Tap 1 is T1: lost; tap it again"]


def test_a_tap_on_the_sky_makes_no_find():
    flight = Tapped(camera=SETTINGS["camera"] | {"mount_deg": (0, 0, 0)})
    flight.wait(2)
    flight.tap((0.5, 0.05))
    flight.wait(1)
    assert "not located (its ray meets no known ground)" in flight.texts[-1] and not flight.pipeline.targets()


@pytest.mark.parametrize(
    "ending", [StopTracking, lambda now_s: OperatorCommand(now_s, Order.REJECT_TARGET, 1)]
)
def test_stopping_or_rejecting_ends_the_following(ending):
    flight = Tapped()
    flight.wait(2)
    flight.tap((0.5, 0.05), 0.3)
    flight.wait(0.8)
    flight.inputs.append(ending(ended_s := flight.now_s))
    flight.wait(1.5)
    assert flight.blobs and flight.blobs[-1][0] < ended_s + 0.4 and len(flight.pipeline.targets()) == 1
    assert [each.state for each in flight.requests if isinstance(each, TapReport)][-1] is TapState.STOPPED


def test_a_photo_holds_the_pose_of_its_exposure_in_tags_that_replay_reads(tmp_path):
    flight, sent = Tapped(camera=SETTINGS["camera"] | {"mount_deg": (5, -60, 30)}), []
    desk = CameraDesk(flight.settings, flight.pipeline, tmp_path / "flight-0003.mcap", sent.extend)
    for index in range(30):
        flight.inputs += [TakePhoto(flight.now_s)] * (index == 20)
        result = flight.step()
        desk.keep(flight.frame, flight.telemetry, result, 1.8e9)
    (report,) = wait_for(lambda: [each for each in sent if isinstance(each, PhotoReport)])
    desk.close()

    photo, true = read_photo(tmp_path / report.name), flight.sim.camera.pose_at(report.based_on_s)
    position = *flight.local.to_ne(photo.pose.lat_deg, photo.pose.lon_deg), -photo.pose.alt_amsl_m
    turn = to_rotation_vector(from_euler(*photo.pose.camera_rad) @ FRD_FROM_CAMERA @ true.ned_from_camera.T)
    assert report.name == "photos/flight-0003-00000.jpg" and math.dist(position, true.position_ned_m) < 0.5
    assert np.degrees(np.linalg.norm(turn)) < 0.5 and photo.lens.fx == pytest.approx(
        flight.assets.lens.fx, rel=1e-3
    )
    assert photo.stamp.seconds == pytest.approx(1.8e9 + report.based_on_s, abs=2e-3)
