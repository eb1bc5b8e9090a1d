"""A task on its way from the station to the pipeline, and back."""

import random
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.adapters.downlink import uplink, wire
from payload.adapters.downlink.task_format import pack_task, unpack_task
from payload.adapters.downlink.tasking_items import ReadinessItem, SetupItem, TransferItem
from payload.adapters.flight_log.saved_task import SAVED_TASK_NAME, SavedTask
from payload.errors import InputError
from payload.ground.tasking.current import effective
from payload.ground.tasking.preview import check
from payload.ground.tasking.sender import SendStatus
from payload.pipeline import Assets
from payload.records.tasking import LearntColour, Shape, Tasking
from payload.records.telemetry import Order
from payload.runtime.task_store import TaskFile, TaskMemory
from payload.settings import Settings
from payload.studies.support.task_shapes import HOME, position, rectangle, shape, star
from payload.vision.colour.classifier import train_classifier
from tests.adapters.mavlink import peer
from tests.estimation.search.fields import LENS, degrees, square
from tests.ground.tasking.rig import COPTER, FIELD, TASK, TaskedRadio, zone

KEY, OTHER_KEY = b"k" * 32, b"x" * 32
JACKET = LearntColour("jacket", (350.0, 12.0), (0.5, 1.0), (0.2, 1.0))
FULL = Tasking(
    '<b>"Río" & ridge</b>',
    (
        replace(
            shape(star(300j, 200, 80, random.Random(0), 0.1), "ridge"), holes_deg=(zone(300j).outline_deg,)
        ),
    ),
    (shape(star(-200j, 50, 12, random.Random(1)), "{0} %s $(mast)"),),
    position(280j),
    75.0,
    ("blue",),
    (JACKET,),
    0.6,
    position(40),
    position(-40),
    shape(rectangle(0j, 1200, 1200)).outline_deg,
    25.0,
    90.0,
    6.0,
    30.0,
)
BOW_TIE = Shape("tie", tuple(FIELD.outline_deg[n] for n in (0, 2, 1, 3)))


def raw_send(radio, data, given_s=None):
    """Past the sender's own checks. Returns the aircraft's answer."""
    given_s = radio.now_s if given_s is None else given_s
    for part in uplink.task_parts(data, radio.aircraft.receiver.run, given_s):
        radio.deliver(
            radio.as_monitor(wire.to_tunnel(part.pack(), uplink.TASK_PAYLOAD_TYPE, peer.SYSTEM, 191))
        )
    radio.run(1.5)
    return next(t.refusal for t in radio.aircraft.receiver.all(TransferItem).values() if t.given_s == given_s)


@pytest.mark.parametrize("key", [None, KEY])
def test_every_field_arrives_through_loss_is_applied_and_is_read_back(key):
    radio = TaskedRadio(loss=0.2, key=key).connect(key)
    began_s = radio.now_s
    radio.apply(FULL)
    assert radio.now_s - began_s < 15
    assert (radio.in_force.number, radio.in_force.tasking) == (1, FULL)
    settings = radio.pipeline.tasked_settings
    assert (settings.detect.colours, list(settings.detect.hsv)) == (("blue",), ["jacket"])
    assert (settings.guidance.min_clearance_m, settings.guidance.max_height_m) == (25, 90)
    assert (settings.approach.site, settings.vehicle.max_speed_m_s) == (FULL.site_deg, 6)
    assert f'Task 1 "{FULL.name}" applied' in radio.texts and not radio.pipeline.is_steering
    assert radio.apply(Tasking()).pipeline.tasked_settings == radio.settings and radio.pipeline.search is None


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"max_height_m": 121.0}, "greatest height is 120 m, and a task can only narrow"),
        ({"min_clearance_m": 0.0}, "least clearance is 20 m"),
        ({"max_speed_m_s": 8.5}, "greatest speed is 8 m/s"),
        ({"battery_reserve_percent": 5.0}, "battery reserve is 20%"),
        ({"min_clearance_m": 60.0, "max_height_m": 50.0}, "no room to fly between 60 and 50 m"),
        ({"fence_deg": shape(rectangle(0j, 100, 2100)).outline_deg}, "fence goes outside the aircraft's own"),
        ({"site_deg": position(1001)}, "landing site is outside the fence"),
        ({"rally_deg": position(-90), "keep_out": (zone(-110),)}, "rally point is in a keep-out zone"),
        ({"areas": (shape(rectangle(1500, 100, 100), "far"),)}, 'area "far" is wholly outside the fence'),
        (
            {"keep_out": (Shape("", ((35.0, 149.0), (35.1, 149.0), (35.0, 149.1))),)},
            "zone is not near the aircraft",
        ),
        ({"areas": (BOW_TIE,)}, 'edges of the area "tie" cross'),
        ({"areas": (Shape("", FIELD.outline_deg[:2]),)}, "fewer than three corners"),
        ({"keep_out": (replace(FIELD, holes_deg=(zone(200j).outline_deg,)),)}, "cannot have a hole"),
        ({"keep_out": (zone(0j),) * 33}, "34 outlines, and the limit is 32"),
        ({"areas": (shape(star(0j, 300, 501, random.Random(0))),)}, "501 corners, and the limit is 500"),
        ({"colours": ("bleu",)}, "knows no colour 'bleu'; did you mean blue?"),
        ({"learnt": (replace(JACKET, name="Blue"),)}, "a name of its own"),
        ({"learnt": (replace(JACKET, saturation=(0.9, 0.2)),)}, "saturation must be [low, high]"),
        ({"name": "x" * 41}, "41 letters"),
        ({"target_size_m": 0.0}, "size must be from 0.01 to 100 m"),
        ({"target_size_m": 0.02}, "the camera sees no ground"),
        ({"last_known_deg": position(9000)}, "last known position is far outside"),
        ({"areas": (), "last_known_deg": position(0j)}, "needs an area"),
    ],
)
def test_a_bad_task_is_refused_alike_on_the_ground_and_in_the_air_and_changes_nothing(
    tasked, changes, reason
):
    radio, bad = tasked, replace(TASK, **changes)
    before = radio.pipeline.tasked_settings, radio.pipeline.search
    assert reason in raw_send(radio, pack_task(bad))
    assert (radio.pipeline.tasked_settings, radio.pipeline.search) == before
    assert radio.in_force.tasking == radio.store.saved.tasking == TASK and reason in radio.texts[-1]
    with pytest.raises(InputError) as refusal:
        check(
            bad, radio.aircraft.receiver.one(SetupItem), radio.aircraft.receiver.one(ReadinessItem).home_deg
        )
    assert reason in str(refusal.value)


@pytest.fixture(scope="module")
def tasked():
    return TaskedRadio().connect().apply(TASK)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (bytes(9000), "larger than the limit of 8192 bytes"),
        (b"\x02" + pack_task(TASK)[1:], "version 2"),
        (pack_task(TASK)[:-3], "cut short"),
        (pack_task(TASK) + b"\0", "too long"),
        (pack_task(replace(TASK, name="a\x1b[2J\nb")), "control character"),
        (pack_task(replace(TASK, max_height_m=float("nan"))), "not finite"),
        (pack_task(replace(TASK, site_deg=(149.0, -35.0))), "not on the Earth"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_the_reason(tasked, data, reason):
    assert reason in raw_send(tasked, data)
    assert tasked.in_force.tasking == TASK


@given(st.integers(0, len(pack_task(FULL)) - 1), st.binary(min_size=1, max_size=4))
def test_damaged_bytes_are_refused_or_give_a_task_that_can_be_checked(at, junk):
    data = pack_task(FULL)
    setup = SetupItem(Settings(**COPTER), LENS)
    try:
        check(unpack_task(data[:at] + junk + data[at + len(junk) :]), setup, (HOME.lat_deg, HOME.lon_deg))
    except (wire.Malformed, InputError) as error:
        assert str(error)


def test_a_task_cannot_turn_guidance_on():
    radio = TaskedRadio(guidance={"enabled": False}).connect().apply(FULL)
    assert not radio.pipeline.tasked_settings.guidance.enabled
    assert radio.aircraft.receiver.one(ReadinessItem).refusal(Order.SEARCH) == "guidance.enabled is false"


def test_a_late_or_repeated_task_never_replaces_a_newer_one():
    radio = TaskedRadio().connect()
    held_back_s = radio.now_s
    radio.apply(TASK)
    first_packets = [packet.raw for packet in radio.up]
    radio.apply(replace(TASK, name="second"))
    assert "a later task" in raw_send(radio, pack_task(FULL), held_back_s)
    for number in range(4):  # these push the first out of the aircraft's memory
        raw_send(radio, pack_task(replace(TASK, max_height_m=200.0 + number)))
    for _ in range(2):
        radio.deliver(b"".join(first_packets))
        radio.run(2)
        assert (radio.store.saved.number, radio.store.saved.tasking.name) == (2, "second")
        radio.restart_payload()


@pytest.mark.parametrize(
    ("age_s", "reason"), [(41, "took too long"), (-3, "does not fit the payload's clock")]
)
def test_a_task_with_an_impossible_time_is_refused_and_blocks_no_other(age_s, reason):
    radio = TaskedRadio().connect()
    assert reason in raw_send(radio, pack_task(FULL), radio.now_s - age_s)
    radio.apply(TASK)


def test_an_operator_who_changes_their_mind_gets_the_second_task():
    radio = TaskedRadio(loss=0.2).connect()
    first = radio.aircraft.tasks.give(FULL, radio.now_s)
    radio.run(0.6)
    radio.apply(TASK).run(5)
    assert first.status is SendStatus.REPLACED and radio.in_force.tasking == TASK


def test_a_task_without_the_right_signature_is_refused_with_the_reason():
    radio = TaskedRadio(key=KEY).connect()
    radio.run(10)
    ticket = radio.send(TASK)
    assert ticket.status is SendStatus.REFUSED and "valid signature" in ticket.reason
    run = radio.aircraft.receiver.run
    radio.stations.clear()
    assert "Check that both ends have the same key" in radio.connect(OTHER_KEY).send(TASK).reason
    (part,) = uplink.task_parts(pack_task(TASK), run, radio.now_s)
    radio.deliver(radio.as_monitor(wire.to_tunnel(part.pack(), uplink.TASK_PAYLOAD_TYPE, peer.SYSTEM, 191)))
    radio.run(1)
    assert radio.store.saved == SavedTask() and radio.pipeline.search is None


def test_a_restart_during_the_transfer_leaves_the_old_task_and_says_so():
    radio = TaskedRadio().connect().apply(TASK)
    ticket = radio.aircraft.tasks.give(FULL, radio.now_s)
    radio.run(0.7)
    assert 0 < ticket.progress < 1
    radio.restart_payload()
    assert radio.finish(ticket).status is SendStatus.REFUSED and "restarted" in ticket.reason
    assert radio.in_force.tasking == TASK and 'Task 1 "first" is still in force' in radio.texts


def test_an_answer_that_comes_after_the_sender_gave_up_still_counts():
    radio = TaskedRadio().connect()
    ticket = radio.aircraft.tasks.give(TASK, radio.now_s)
    radio.run(0.05)
    radio.loss = 1.0
    assert radio.finish(ticket).status is SendStatus.UNANSWERED
    radio.loss = 0.0
    radio.run(3)
    assert ticket.status is SendStatus.APPLIED


def test_the_file_keeps_the_task_and_a_damaged_one_is_said_to_be_lost(tmp_path):
    store = TaskFile(tmp_path)
    store.save(SavedTask(7, FULL, 1.5)).result(30)
    radio = TaskedRadio(store=store).connect()
    radio.run(3)
    assert (radio.in_force.number, radio.in_force.tasking) == (7, FULL)
    path = tmp_path / SAVED_TASK_NAME
    path.write_text(path.read_text().replace("25.0", "15.0"))
    radio.restart_payload()
    radio.run(3)
    store.close()
    assert radio.in_force.tasking == Tasking() and "damaged" in radio.in_force.warning
    assert any(text.startswith("No task: the saved task cannot be used") for text in radio.texts)


def test_a_saved_task_cannot_widen_settings_that_were_narrowed_since():
    radio = TaskedRadio(store=TaskMemory(SavedTask(1, FULL)), guidance={"enabled": True, "max_height_m": 70})
    assert radio.pipeline.tasked_settings.guidance.max_height_m == 70


@pytest.mark.parametrize("fails", [True, False])
def test_a_task_that_the_disk_refuses_or_never_takes_is_applied_with_a_warning(fails):
    store, job = TaskMemory(), Future()
    store.save = lambda saved: job
    if fails:
        job.set_exception(InputError("the disk is full"))
    ticket = TaskedRadio(store=store).connect().send(TASK)
    assert ticket.status is SendStatus.APPLIED and "not saved" in ticket.reason


def test_the_settings_show_through_and_no_address_leaves_the_aircraft():
    ground = np.full((50, 3), (60, 110, 70), np.uint8)
    trained = {
        "tarp": np.full((50, 3), (200, 60, 20), np.uint8),
        "tent": np.full((50, 3), (20, 220, 230), np.uint8),
    }
    assets = Assets(LENS, classifier=train_classifier(trained, ground), fence=degrees(square(500)))
    assets = replace(assets, keep_out=(np.array(zone(-300).outline_deg),))
    tables = {
        "camera": {"source": "gstreamer:rtspsrc location=rtsp://pilot:secret@camera"},
        "detect": {"classifier": "/home/secret/c.json"},
    }
    radio = TaskedRadio(assets=assets, **tables).connect()
    radio.run(3)
    setup = radio.aircraft.receiver.one(SetupItem)
    assert "secret" not in repr(setup) and setup.lens == LENS
    shown = effective(Tasking(), setup)
    assert (shown.colour_names, shown.max_height_m, len(shown.fence_deg)) == (("tarp", "tent"), 120, 4)
    assert effective(replace(TASK, keep_out=(zone(300),)), setup).keep_out == (zone(-300), zone(300))
    only_tent = replace(TASK, colours=("Tent", "red"))
    check(only_tent, setup, None)
    assert radio.apply(only_tent).pipeline._detect._detector.colours == ("tent", "red")
