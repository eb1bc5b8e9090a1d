import math
from collections import Counter
from concurrent.futures import CancelledError

import numpy as np
import pytest

from payload.adapters.flight_log.reader import FlightLog
from payload.records import requests, telemetry
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.flight import Flight
from payload.sim.scenario import Fault, Scenario
from payload.sim.workers import LateExecutor

PASS = {"start_ne_m": (-90, 0), "waypoints": [(1000, 0, 80)]}
MARKER = {"north_m": 3, "east_m": -12}


def flight(settings=None, camera=None, **scenario):
    scenario = {"duration_s": 9, "aircraft": PASS, "markers": [MARKER], **scenario}
    return Flight(
        Scenario(camera={"frames": "blobs", **(camera or {})}, **scenario),
        Settings(loop={"rate_hz": 10}, **(settings or {})),
    )


def collect(flown, part):
    parts = []
    flown.run(lambda flown, result: parts.append(part(flown, result)))
    return parts


def frames_of(flown):
    return [frame for frame in collect(flown, lambda flown, _: flown.frame) if frame]


@pytest.mark.parametrize(
    ("autopilot", "home", "camera"),
    [
        ("ardupilot", {}, {"mount_deg": (0, -70, 10), "lever_arm_m": (0.5, -0.3, 0.2)}),
        ("px4", {"lat_deg": 78, "lon_deg": -179.9999}, {"gimbal": True}),
    ],
)
def test_with_perfect_sensors_the_payload_finds_a_marker_to_centimetres(autopilot, home, camera):
    flown = flight(
        {"camera": camera},
        aircraft={**PASS, "autopilot": autopilot},
        home=home,
        wind={"velocity_ne_m_s": (0, 4), "gust_sigma_m_s": 1},
        decoys=[{"north_m": 0, "east_m": 20, "size_m": (12, 8)}, {"north_m": 10, "colour": "yellow"}],
    ).run()
    (find,) = flown.finds()
    assert find.error_m < 0.1
    assert find.inside_ellipse


def test_home_and_the_markers_lie_on_the_payloads_terrain(data):
    terrain = {"file": next(data.rglob("S36E149.hgt*"))}
    flown = flight({"terrain": terrain}, home={"lat_deg": -35.3, "lon_deg": 149.1}).run()
    (find,) = flown.finds()
    ground_m = flown.sim.scene.ground_amsl_m(MARKER["north_m"], MARKER["east_m"])
    assert abs(ground_m - 584) > 20
    assert find.error_m < 0.1
    assert find.target.alt_amsl_m == pytest.approx(ground_m, abs=0.3)


def test_a_seed_fixes_the_flight_and_another_changes_it():
    errors = {"position_sigma_m": 1, "yaw_sigma_deg": 1, "pixel_sigma_px": 1, "stamp_jitter_s": 0.01}
    first, again, other = (
        flight(errors=errors, link={"loss": 0.05}, seed=seed).run().pipeline.targets() for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_every_kind_of_telemetry_reaches_the_payload(autopilot):
    flown = flight(
        {"camera": {"gimbal": True}},
        aircraft={"height_m": 20, "autopilot": autopilot},
        rangefinder={"fitted": True, "sigma_m": 0},
        wind={"velocity_ne_m_s": (3, -4)},
        events=[{"at_s": 1, "order": "pause", "rc": (7, 1900)}],
        duration_s=4,
    )
    heard = {type(record): record for step in collect(flown, lambda f, _: f.telemetry) for record in step}
    kinds = {
        kind for kind in vars(telemetry).values() if isinstance(kind, type) and hasattr(kind, "received_s")
    }
    from_disk = {telemetry.SavedTargets, telemetry.SavedMap}
    kinds -= {telemetry.Parameter} if autopilot == "px4" else set()  # only ArduPilot is asked for any
    assert kinds - set(heard) - from_disk == {
        telemetry.Telemetry,
        telemetry.RequestOutcome,
        telemetry.PeerPacket,
        telemetry.Battery,  # the simulator gives the level in SYS_STATUS
        telemetry.FenceStatus,
        telemetry.ForeignTarget,
        telemetry.GimbalLimits,  # these two are asked for only with guidance on
        telemetry.GimbalControl,
        telemetry.CameraZoom,  # the simulator's camera has no zoom
        telemetry.GroundFeatures,  # from the pictures, not the link
    }
    roll, pitch, _ = flown.truth.attitude_rad
    assert heard[telemetry.Range].range_m == pytest.approx(20 / math.cos(roll) / math.cos(pitch), abs=0.5)
    assert heard[telemetry.Wind].velocity_ne_m_s == pytest.approx((3, -4), abs=1e-4)
    assert heard[telemetry.RcChannels].pulses_us[6] == 1900
    assert heard[telemetry.Heartbeat].mode in ("AUTO", "MISSION")
    assert heard[telemetry.UtcTime].utc_s == pytest.approx(flown.scenario.utc_s + 4, abs=1.1)


def steered(kind, autopilot, request, seconds, height_m=30):
    """Hand the session a request at every step, as a task would."""
    flown = flight(
        {"guidance": {"enabled": True}, "vehicle": {"kind": kind}},
        {"frames": "none"},
        aircraft={"kind": kind, "autopilot": autopilot, "mode": "loiter", "height_m": height_m},
        events=[{"at_s": 1.5, "mode": "guided", "arm": True}],
        duration_s=seconds,
    )
    return flown.run(lambda f, _: f.session.submit([request(f)] if f.now_s > 2 else [], f.now_s))


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
class TestThePayloadsRequestsAreObeyed:
    def test_go_to(self, autopilot):
        flown = steered(
            "copter", autopilot, lambda f: requests.GoTo(f.now_s, *f.local.to_lat_lon(20, 10), 610), 14
        )
        assert flown.truth.position_ned_m == pytest.approx((20, 10, -610), abs=0.3)

    def test_take_off(self, autopilot):
        flown = steered("copter", autopilot, lambda f: requests.TakeOff(f.now_s, 5), 12, height_m=0)
        assert flown.truth.position_ned_m[2] == pytest.approx(-589, abs=0.3)

    def test_land(self, autopilot):
        flown = steered("copter", autopilot, lambda f: requests.Land(f.now_s), 8, height_m=2)
        assert flown.sim.autopilot.touchdown

    def test_turn(self, autopilot):
        flown = steered("plane", autopilot, lambda f: requests.Turn(f.now_s, -1.0, 0.5, 16, 614), 20)
        assert flown.truth.attitude_rad[2] == pytest.approx(-1, abs=0.1)

    def test_select_vision(self, autopilot):
        source = requests.PositionSource.VISION
        flown = steered("copter", autopilot, lambda f: requests.SelectPositionSource(f.now_s, source), 3)
        assert flown.sim.autopilot.estimator.vision_selected


def test_an_order_is_repeated_through_an_outage_and_answered():
    events = [
        {"at_s": 6, "fault": "link_lost", "for_s": 1.5},
        {"at_s": 6.2, "order": "reject_target", "target_id": 9},
    ]
    flown = flight(events=events)
    heard = collect(flown, lambda f, _: len(f.telemetry))
    assert not any(heard[62:74])
    assert list(flown.sim.station.answers) == [(Order.REJECT_TARGET, False)]


def test_overlapping_faults_last_until_the_later_one_ends():
    dead = [{"at_s": at, "fault": "camera_dead", "for_s": 2} for at in (1, 2)]
    stamps = np.array([frame.exposed_s for frame in frames_of(flight(events=dead, duration_s=5))])
    assert np.diff(stamps).max() == pytest.approx(3.1, abs=0.11)


def test_a_hook_can_kill_the_rangefinder_change_the_mode_and_stop_the_flight():
    flown, ranges = flight(aircraft={"kind": "copter", "height_m": 10}), Counter()

    def hook(flown, result):
        ranges[flown.now_s > 3.2] += sum(isinstance(record, telemetry.Range) for record in flown.telemetry)
        flown.sim.set_fault(Fault.RANGEFINDER_DEAD, flown.now_s >= 3)
        flown.sim.set_mode(Mode.LOITER)
        return flown.now_s >= 5

    assert flown.run(hook).now_s == 5
    assert (ranges[False] > 10, ranges[True], flown.sim.autopilot.mode) == (True, 0, Mode.LOITER)


def test_a_killed_payload_starts_afresh_with_a_new_log(tmp_path):
    flown = flight(events=[{"at_s": 7.5, "fault": "payload_killed", "for_s": 1}], duration_s=10)
    first = flown.pipeline
    assert flown.run_recorded(tmp_path, "sim") == tmp_path / "sim-2.mcap"
    assert first.targets()[0].confirmed
    assert not flown.finds()
    assert len(list(FlightLog(tmp_path / "sim.mcap").read("/step"))) == 75


def test_frames_are_stamped_and_delivered_as_late_as_asked():
    flown = flight(camera={"rate_hz": 2, "delivery_s": (0.3, 0.45)}, errors={"camera_delay_s": 0.2})
    for_ages = collect(flown, lambda f, _: f.frame and f.now_s - f.frame.exposed_s)
    ages = [age for age in for_ages if age]
    assert 0.1 <= min(ages) < max(ages) <= 0.35
    late, prompt = (frames_of(flight(errors={"camera_delay_s": delay}))[50] for delay in (0.02, 0))
    assert late.exposed_s - prompt.exposed_s == pytest.approx(0.02)
    assert late.blobs == prompt.blobs != ()


def test_a_crooked_mount_moves_the_marker_as_the_closed_form_says():
    hover = {"kind": "copter", "height_m": 50}
    (blob,) = frames_of(
        flight(aircraft=hover, markers=[{}], errors={"mount_deg": (0, 2, 0)}, duration_s=0.5)
    )[0].blobs
    focal_px = 640 / math.tan(math.radians(30))
    assert (blob.x, blob.y) == pytest.approx((639.5, 479.5 + focal_px * math.tan(math.radians(2))), abs=0.05)
    assert blob.length_px == pytest.approx(focal_px * 2 / 50, rel=0.01)


def test_detections_are_missed_and_invented_at_the_set_rates():
    errors = {"missed_share": 0.3, "false_per_frame": 0.5, "pixel_sigma_px": 2}
    sim = flight(aircraft={"kind": "copter"}, markers=[{}], errors=errors).sim
    sim.advance(1)
    shot = sim.camera.newest_shot(1)
    offsets = np.array(
        [(b.x - 639.5, b.y - 479.5) for _ in range(600) for b in sim.camera.develop(shot).blobs]
    )
    true = np.hypot(*offsets.T) < 10
    assert (true.sum(), (~true).sum()) == pytest.approx((420, 300), rel=0.12)
    assert offsets[true].std() == pytest.approx(2, rel=0.1)


def test_projected_blobs_are_what_the_detector_finds_in_rendered_frames():
    settings = {"camera": {"width": 320, "height": 240}, "stereo": {"baseline_m": 1}}
    scenario = {
        "aircraft": {"kind": "copter", "height_m": 12, "heading_deg": 30, "shadow_diameter_m": 0},
        "markers": [
            {"north_m": 1, "east_m": 2, "size_m": (3, 1.5), "yaw_deg": 70, "velocity_ne_m_s": (1, 0)}
        ],
        "wind": {"velocity_ne_m_s": (0, 4)},
        "duration_s": 0.5,
    }
    drawn, projected = (
        collect(
            flight(settings, {"frames": frames, "right_every": 2}, **scenario),
            lambda f, r: (f.frame, r.blobs),
        )[-3:]
        for frames in ("rendered", "blobs")
    )
    (seen,), (expected,) = drawn[-1][1], projected[-1][1]
    assert (seen.x, seen.y) == pytest.approx((expected.x, expected.y), abs=0.5)
    assert (seen.length_px, seen.width_px) == pytest.approx((expected.length_px, expected.width_px), rel=0.06)
    assert [frame.right is None for frame, _ in drawn] in ([True, False, True], [False, True, False])


def test_workers_answer_in_turn_after_their_latency():
    worker = LateExecutor(0.25)
    worker.advance(1.0)
    first, second, cancelled = worker.submit(pow, 2, 3), worker.submit(math.sqrt, -1), worker.submit(int)
    cancelled.cancel()
    worker.advance(1.2)
    assert not first.done()
    worker.advance(1.3)
    assert (first.result(0), second.done()) == (8, False)
    worker.advance(2.0)
    assert isinstance(second.exception(0), ValueError)
    with pytest.raises(CancelledError):
        cancelled.result(0)


def test_a_plane_that_reckons_by_its_airspeed_places_no_marker():
    """Without GPS, ArduPlane still calls its position good, but only as a relative one."""
    events = [{"at_s": 1, "fault": "gps_off"}]
    flown = flight(aircraft={**PASS, "start_ne_m": (-250, 0)}, duration_s=19, events=events)
    results = collect(flown, lambda _, result: result)
    assert any(result.blobs for result in results)
    assert not results[-1].vehicle.position_ok
    assert not flown.finds()
