import random
from concurrent.futures import Future
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.mavlink.mission import Mission, MissionItem, from_messages, to_messages
from payload.records.requests import UploadMission, Waypoint
from payload.records.telemetry import Autopilot
from tests.adapters.mavlink.peer import Bench, MissionStore, stored_mission

UPLOAD = UploadMission(0, tuple(Waypoint(-35.1234567, 149.0 + n / 1000, 650.0) for n in range(3)))
UPLOADED = [(16, -351234567, 1490000000 + n * 10_000, 650) for n in range(3)]


def start(kind="plane", respond=None):
    store, saved, disk = MissionStore(stored_mission(6)), [], Future()

    def save(mission):
        saved.append(mission)
        return disk

    bench = Bench(kind, respond(store) if respond else store, save=save)
    bench.submit(UPLOAD)
    return bench, store, saved, disk


@pytest.mark.parametrize(("kind", "home_items"), [("plane", 1), ("px4 copter", 0)])
def test_nothing_is_uploaded_until_the_old_mission_is_on_disk(kind, home_items):
    bench, store, saved, disk = start(kind)
    bench.run(3)
    assert store.uploads == 0 and len(saved[0].items) == 6 - home_items
    disk.set_result(Path("old"))
    bench.run(3)
    assert store.places[home_items:] == UPLOADED
    assert bench.outcomes == [("UploadMission", True)]


def test_a_full_disk_stops_the_upload():
    bench, store, _, disk = start()
    disk.set_exception(OSError("No space left on device"))
    bench.run(3)
    assert store.uploads == 0 and "No space left" in bench.last_detail


@pytest.mark.parametrize(
    ("fault", "words"), [("refuse", "no space"), ("garble", "item 2 is stored differently")]
)
def test_the_old_mission_is_put_back_after_a_failure(fault, words):
    bench, store, _, disk = start()
    before = store.places
    disk.set_result(Path("old"))
    setattr(store, fault, lambda item: item.seq == 2 and item.x < 0)
    bench.run(5)
    assert store.places == before
    assert bench.outcomes == [("UploadMission", False)]
    assert words in bench.last_detail and "back in place" in bench.last_detail


def test_a_link_lost_in_mid_upload_names_the_saved_file():
    bench, _, _, disk = start(respond=lambda store: lambda message: [] if store.uploads else store(message))
    disk.set_result(Path("old.waypoints"))
    bench.run(42)
    assert "could NOT be put back; upload it from old.waypoints" in bench.last_detail


@pytest.mark.parametrize("seed", range(6))
def test_a_lossy_link_that_also_repeats_packets(seed):
    rng = random.Random(seed)

    def lossy(store):
        def respond(message):
            answers = store.reminder() if message.get_type() == "HEARTBEAT" else []
            answers += store(message) if rng.random() > 0.2 else []
            return [answer for answer in answers for _ in range(rng.choice((0, 1, 1, 1, 2)))]

        return respond

    bench, store, _, disk = start(respond=lossy)
    disk.set_result(Path("old"))
    while not bench.outcomes:
        bench.run(1)
    assert bench.outcomes == [("UploadMission", True)] and store.places[1:] == UPLOADED


def test_a_mission_being_flown_is_left_alone():
    store = MissionStore(stored_mission(3))
    bench = Bench("plane", store)
    bench.mode = 10
    bench.run(0.1)
    bench.submit(UPLOAD)
    bench.run(1)
    assert store.uploads == 0 and "flying its mission" in bench.last_detail


@pytest.mark.parametrize(("autopilot", "first"), [(Autopilot.ARDUPILOT, 1), (Autopilot.PX4, 0)])
def test_jumps_follow_each_autopilots_numbering(autopilot, first):
    waypoint = MissionItem(16, 3, (0, 0, 0, 0, 1.5, 2.5, 30))
    mission = Mission((waypoint, MissionItem(mav.MAV_CMD_DO_JUMP, 2, (1, 3, 0, 0, 0, 0, 0))), None, autopilot)
    messages = to_messages(mission, autopilot, (1, 1))
    assert messages[-1].param1 == first and messages[first].x == 15_000_000
    assert [m.seq for m in messages if m.current] == ([0] if autopilot is Autopilot.PX4 else [])
    assert from_messages(messages, autopilot) == mission
