"""The camera protocol, in the sequences that QGroundControl, Mission Planner and ArduPilot send."""

import math
from dataclasses import replace

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.mavlink.signing import Signer
from payload.records.camera import (
    CameraReport,
    Geotag,
    PhotoReport,
    StopTracking,
    SwitchVideo,
    TakePhoto,
    Tap,
    TapReport,
    TapState,
    VideoState,
)
from tests.adapters.mavlink.peer import SYSTEM, Bench, named

CAMERA, KEY = 105, bytes(range(32))
GROUND = {"system": 255, "component": 190}
TAG = Geotag(-35.5, 149.25, 664.0, 80.0, (0.0, -math.pi / 2, 0.0), (-35.5, 149.25, 584.0))
REPORT = CameraReport(0.0, (1280, 960), (1.0, 0.8), True, TAG, (32e3, 8e3), VideoState.RUNNING, (640, 480), 9)
ACCEPTED, DENIED, UNSUPPORTED, FAILED = 0, 2, 3, 4
POINT, RECTANGLE = mav.MAV_CMD_CAMERA_TRACK_POINT, mav.MAV_CMD_CAMERA_TRACK_RECTANGLE
CAPTURE, INTERVAL = mav.MAV_CMD_IMAGE_START_CAPTURE, mav.MAV_CMD_SET_MESSAGE_INTERVAL


class Station(Bench):
    def __init__(self, report=REPORT, **options):
        super().__init__(video={"address": "127.0.0.1:5612"}, **options)
        self.submit(report)
        self.run(2)

    def command(self, number, *params, to=CAMERA, confirmation=0, **source):
        """The result, or None if there is no answer. What else was sent is left in `replies`."""
        padded = [*params, *[math.nan] * (7 - len(params))]
        self.hear(
            mav.MAVLink_command_long_message(SYSTEM, to, number, confirmation, *padded), **GROUND | source
        )
        self.replies = [m for m in self.run(1) if 100 <= m.get_srcComponent() <= 105]
        acks = named(self.replies, "COMMAND_ACK")
        assert all(
            (ack.command, ack.target_system, ack.target_component) == (number, 255, 190) for ack in acks
        )
        return acks[0].result if acks else None

    def asked(self, kind):
        return [record for record in self.records if isinstance(record, kind)]

    def cameras(self):
        return {
            m.get_srcComponent() for m in named(self.run(2), "HEARTBEAT") if m.type == mav.MAV_TYPE_CAMERA
        }

    def texts(self):
        return " ".join(m.text for m in named(self.sent, "STATUSTEXT"))


def test_it_is_a_second_component_unless_it_is_switched_off():
    station = Station()
    assert station.cameras() == {CAMERA}
    assert {m.get_srcComponent() for m in named(station.sent, "HEARTBEAT")} == {191, CAMERA}
    assert Station(link={"camera_component": 0}).cameras() == set()


@pytest.mark.parametrize("is_old", [False, True])
def test_discovery_by_either_kind_of_request(is_old):
    station = Station()

    def request(name):
        if is_old:
            assert station.command(getattr(mav, f"MAV_CMD_REQUEST_{name}"), 0) == ACCEPTED
        else:
            assert station.command(512, getattr(mav, f"MAVLINK_MSG_ID_{name}")) == ACCEPTED
        (reply,) = named(station.replies, name)
        return reply

    information = request("CAMERA_INFORMATION")
    assert (information.resolution_h, information.resolution_v) == (1280, 960)
    assert information.flags == 2 | 256 | 512 | 1024 | 2048  # photos, a stream, and the three of tracking
    assert request("CAMERA_SETTINGS").mode_id == mav.CAMERA_MODE_IMAGE
    assert request("STORAGE_INFORMATION").available_capacity == pytest.approx(7629, abs=1)
    assert request("CAMERA_CAPTURE_STATUS").image_status == 0
    stream = request("VIDEO_STREAM_INFORMATION")
    assert (stream.stream_id, stream.count, stream.type, stream.uri, stream.hfov) == (1, 1, 1, "5612", 57)
    assert request("VIDEO_STREAM_STATUS").flags == 1


def test_without_video_no_stream_is_offered():
    station = Station(replace(REPORT, video=VideoState.OFF))
    station.command(512, mav.MAVLINK_MSG_ID_CAMERA_INFORMATION)
    assert not named(station.replies, "CAMERA_INFORMATION")[0].flags & 256
    assert station.command(512, mav.MAVLINK_MSG_ID_VIDEO_STREAM_INFORMATION) == DENIED
    assert station.command(mav.MAV_CMD_VIDEO_START_STREAMING, 1) == DENIED


def test_a_real_camera_keeps_its_id_and_its_commands():
    station, beat = Station(), mav.MAVLink_heartbeat_message(mav.MAV_TYPE_CAMERA, 8, 0, 0, 0, 3)
    station.session.receive(named(station.sent, "HEARTBEAT")[-1].get_msgbuf(), station.now_s)  # an echo
    station.hear(beat, component=100)
    station.hear(beat, system=SYSTEM + 1, component=CAMERA)
    assert station.cameras() == {CAMERA}
    assert [station.command(CAPTURE, 0, 0, 1, to=to) for to in (0, 100)] == [None, None]

    for component in (104, CAMERA):
        station.hear(beat, component=component)
    assert station.cameras() == {103} and "105 is taken; the payload uses 103" in station.texts()
    assert station.command(CAPTURE, 0, 0, 1) is None and not station.asked(TakePhoto)
    for component in (103, 102):
        station.hear(beat, component=component)
    assert station.cameras() == set()


def test_a_photo_is_taken_once_and_reported_with_its_geotag():
    station = Station()
    assert [station.command(CAPTURE, 0, 0, 1, 7, confirmation=n) for n in (0, 0, 1)] == [ACCEPTED] * 3
    assert len(station.asked(TakePhoto)) == 1
    station.submit(PhotoReport(station.now_s, "photos/a.jpg", TAG, 1.8e9), PhotoReport(station.now_s, ""))
    sent = station.run(3)
    photo, failure = named(sent, "CAMERA_IMAGE_CAPTURED")
    assert (photo.lat, photo.lon, photo.alt, photo.relative_alt) == (
        -355_000_000,
        1_492_500_000,
        664_000,
        80_000,
    )
    assert photo.q == pytest.approx([0.5**0.5, 0, -(0.5**0.5), 0], abs=1e-6)
    assert (photo.image_index, photo.capture_result, photo.time_utc, photo.file_url) == (
        0,
        1,
        1.8e15,
        "photos/a.jpg",
    )
    assert failure.capture_result == 0
    assert [(m.image_status, m.image_count) for m in named(sent, "CAMERA_CAPTURE_STATUS")] == [(0, 1)]
    assert [station.command(512, 263, index) for index in (1, 0)] == [DENIED, ACCEPTED]
    assert named(station.replies, "CAMERA_IMAGE_CAPTURED")[0].file_url == "photos/a.jpg"


def test_a_series_of_photos_ends_at_its_count_or_when_stopped():
    station = Station()
    station.command(CAPTURE, 0, 0.5, 3)
    station.run(5)
    assert len(station.asked(TakePhoto)) == 3
    station.command(CAPTURE, 0, 1, 0)
    station.run(2.5)
    station.command(mav.MAV_CMD_IMAGE_STOP_CAPTURE)
    station.run(5)
    assert len(station.asked(TakePhoto)) == 3 + 4


def test_tracking_commands_become_taps_and_their_status_is_streamed():
    station = Station()
    assert station.command(POINT, 0.25, 0.5, 0.05) == station.command(POINT, 0.25, 0.5, 0.05) == ACCEPTED
    assert station.command(RECTANGLE, 0.75, 0.25, 0.25, 0.5) == ACCEPTED  # dragged from the right
    point, rectangle = station.asked(Tap)
    assert (point.point, point.size, point.shown_s) == ((0.25, 0.5), None, None)
    assert (rectangle.point, rectangle.size) == ((0.5, 0.375), (0.5, 0.25))

    assert station.command(INTERVAL, 275, 500_000) == ACCEPTED
    station.submit(TapReport(station.now_s, rectangle, TapState.FOLLOWED, "", (0.25, 0.5)))
    statuses = named(station.run(5), "CAMERA_TRACKING_IMAGE_STATUS")
    last = statuses[-1]
    assert 9 <= len(statuses) <= 11 and (last.tracking_status, last.tracking_mode) == (1, 2)
    assert (last.rec_top_x, last.rec_top_y, last.rec_bottom_x, last.rec_bottom_y) == (0, 0.375, 0.5, 0.625)
    station.submit(TapReport(station.now_s, rectangle, TapState.LOST, "", (0.25, 0.5)))
    assert named(station.run(1), "CAMERA_TRACKING_IMAGE_STATUS")[0].tracking_status == 2

    assert station.command(mav.MAV_CMD_CAMERA_STOP_TRACKING) == station.command(INTERVAL, 275, -1) == ACCEPTED
    assert station.asked(StopTracking) and not named(station.run(2), "CAMERA_TRACKING_IMAGE_STATUS")


@pytest.mark.parametrize(
    ("report", "command", "result", "words"),
    [
        ({}, (POINT, 1.5, 0.5), DENIED, ""),
        ({}, (POINT, math.nan, 0.5), DENIED, ""),
        ({}, (CAPTURE, 0, 0.01, 0), DENIED, "at least 0.5 s apart"),
        ({}, (CAPTURE, 0, -1, 1e30), DENIED, ""),
        ({}, (512, 1e30, 1e30), DENIED, ""),
        ({}, (mav.MAV_CMD_USER_1, 1), UNSUPPORTED, ""),  # the order to search is not the camera's to take
        ({}, (mav.MAV_CMD_STORAGE_FORMAT, 1, 1), UNSUPPORTED, ""),
        ({"video": VideoState.SHED}, (POINT, 0.5, 0.5), FAILED, "the video is not live"),
        ({"has_frames": False}, (CAPTURE, 0, 0, 1), FAILED, "gives no picture"),
        ({"disk_mb": (32e3, 0.0)}, (CAPTURE, 0, 0, 1), FAILED, "disk is full"),
    ],
)
def test_what_cannot_be_done_is_refused(report, command, result, words):
    station = Station(replace(REPORT, **report))
    assert station.command(*command) == result and words in station.texts()
    assert {type(record).__name__ for record in station.records} == {"Heartbeat", "Attitude", "Position"}


def test_a_tap_that_only_arrives_as_a_retry_would_be_for_another_frame():
    station = Station()
    assert station.command(POINT, 0.5, 0.5, confirmation=1) == FAILED
    assert "tap again" in station.texts() and not station.asked(Tap)


def test_with_a_key_it_signs_and_obeys_only_signed_commands():
    station = Station(signer=Signer(KEY))
    for command in (
        (CAPTURE, 0, 0, 1),
        (POINT, 0.5, 0.5),
        (mav.MAV_CMD_VIDEO_STOP_STREAMING, 0),
        (INTERVAL, 271, 0),
    ):
        assert station.command(*command) == DENIED
    assert not station.asked(TakePhoto | Tap | SwitchVideo)
    assert station.command(POINT, 0.5, 0.5, key=KEY, ticks=int(station.now_s * 1e5)) == ACCEPTED
    assert station.asked(Tap) and all(m.get_msgbuf()[2] == mav.MAVLINK_IFLAG_SIGNED for m in station.replies)


def test_a_greedy_ground_station_gets_only_a_share_of_the_radio():
    station = Station(downlink={"bytes_per_s": 1000})
    for message_id in (259, 260, 261, 262, 269, 270, 271, 275):
        assert station.command(INTERVAL, message_id, 1000) == ACCEPTED
    sent = [m for m in station.run(20) if m.get_srcComponent() == CAMERA and m.get_type() != "HEARTBEAT"]
    assert 5000 < sum(len(m.get_msgbuf()) for m in sent) <= 20 * 300 + 400
    assert len({m.get_type() for m in sent}) == 8
