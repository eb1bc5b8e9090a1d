"""The draft, the choice of a file's shapes, and what the page offers and says, without a browser."""

import json
import threading
from dataclasses import replace

import pymap3d
import pytest

from payload.adapters.downlink.fields import Reader
from payload.adapters.downlink.items import TaskItem
from payload.adapters.downlink.receiver import Receiver
from payload.adapters.downlink.tasking_items import LandingCircleItem, ReadinessItem, SetupItem, TaskingItem
from payload.adapters.formats.plans.area_file import read_drawing
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.ground.monitor import orders_offered, task_shapes, wording
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.editor.draft import Draft, Part
from payload.ground.monitor.editor.drawing import tapped_position
from payload.ground.monitor.editor.estimates import NewestJob
from payload.ground.monitor.editor.importing import first_choices, imported
from payload.ground.monitor.shapes import ShapeBuilder
from payload.ground.tasking.sender import PendingTask, SendStatus
from payload.records.tasking import Shape, Tasking
from payload.records.telemetry import Battery, GpsStatus, Order, Position
from payload.settings import Settings
from tests.adapters.mavlink.peer import LAT_DEG, LON_DEG
from tests.runtime.waiting import wait_for

NOW_S = 100.0


def at(north_m, east_m):
    return tuple(
        round(float(a), 7) for a in pymap3d.ned2geodetic(north_m, east_m, 0, LAT_DEG, LON_DEG, 0)[:2]
    )


def square(north_m, east_m, half_m):
    return tuple(
        at(north_m + n * half_m, east_m + e * half_m) for n, e in ((-1, -1), (1, -1), (1, 1), (-1, 1))
    )


def geojson(**named):
    """Each name has a ring, or a single position."""

    def geometry(points):
        if isinstance(points[0], float):
            return {"type": "Point", "coordinates": points[::-1]}
        return {"type": "Polygon", "coordinates": [[point[::-1] for point in (*points, points[0])]]}

    features = [
        {"type": "Feature", "properties": {"name": k}, "geometry": geometry(v)} for k, v in named.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def setup_of(**tables):
    return SetupItem(Settings(**tables), Lens.ideal(640, 480, 1.0))


def aircraft_with(*items):
    aircraft = MonitoredAircraft(7, 0)
    aircraft.receiver, aircraft.heard_s, aircraft.home_deg = Receiver(1, aircraft.counts), NOW_S, at(0, 0)
    aircraft.position = Position(NOW_S, 0.0, *at(0, -80), 600.0, 30.0, (0.0, 0.0, 0.0))
    for item in items:
        aircraft.receiver.all(type(item))[0] = item
    return aircraft


def said(question):
    return " ".join(line.text for line in question.lines)


def test_a_draft_follows_the_aircraft_until_it_is_edited_and_then_notices_another_operator():
    draft, theirs = Draft(), Tasking(colours=("blue",))
    draft.follow(theirs, None)
    assert draft.tasking == theirs and not draft.is_changed
    draft.put(Part.SITE, (at(5, 5),))
    assert draft.is_changed and not draft.is_overtaken
    draft.follow(replace(theirs, keep_out=(Shape("Mast", square(50, 0, 9)),)), None)
    assert draft.is_overtaken and draft.tasking.keep_out == ()
    draft.undo()
    assert draft.tasking.keep_out and not draft.can_undo


@pytest.mark.parametrize("status", [SendStatus.APPLIED, SendStatus.REFUSED])
def test_an_edit_made_while_a_task_is_on_its_way_is_kept(status):
    draft = Draft()
    draft.put(Part.AREA, square(0, 0, 50))
    ticket = PendingTask(draft.tasking, NOW_S, status)
    draft.put(Part.AREA, square(200, 0, 50))
    draft.follow(ticket.tasking if status is SendStatus.APPLIED else Tasking(), ticket)
    assert [area.name for area in draft.tasking.areas] == ["Area 1", "Area 2"] and not draft.is_overtaken
    draft.undo()
    assert draft.is_changed == (status is SendStatus.REFUSED)


def test_taking_away_the_last_colour_does_not_bring_back_the_settings_own():
    draft, setup = Draft(), setup_of()
    draft.toggle_colour("red", setup)
    assert draft.lacks_colour and draft.shown(setup).colour_names == ()
    draft.toggle_colour("blue", setup)
    assert draft.tasking.colours == ("blue",) and not draft.lacks_colour


def test_a_tap_on_another_turn_of_the_map_is_brought_back():
    assert tapped_position(10.0, 190.5) == (10.0, -169.5)


def test_of_several_named_shapes_none_is_searched_unasked_and_no_fly_is_kept_out_of():
    rings = {
        "North": square(200, 0, 50),
        "South": square(-200, 0, 50),
        "NO FLY - power lines": square(0, 90, 9),
    }
    drawing = read_drawing(geojson(**rings, Car=at(1, 2), Hat=at(3, 4)), "plan.geojson")
    assert first_choices(drawing) == [None, None, Part.ZONE, None, None]
    _, south, lines = drawing.shapes
    task = imported(Tasking(), [(south, Part.AREA), (lines, Part.ZONE), (drawing.places[0], Part.LAST_KNOWN)])
    assert [(shape.name, set(shape.outline_deg)) for shape in (*task.areas, *task.keep_out)] == [
        (name, set(rings[name])) for name in list(rings)[1:]
    ]
    assert task.last_known_deg == at(1, 2)
    with pytest.raises(InputError, match="only one can be the landing site"):
        imported(Tasking(), [(place, Part.SITE) for place in drawing.places])


def test_an_estimate_for_an_older_draft_is_never_shown():
    job, may_end = NewestJob(), threading.Event()
    assert job.outcome("old", lambda: may_end.wait(200) and "old path") is None
    assert job.outcome("new", lambda: "new path") is None
    may_end.set()
    assert wait_for(lambda: job.outcome("new", lambda: "new path")).value == "new path"


def test_a_zone_that_the_draft_removes_stays_on_the_map_and_is_named_before_sending():
    old, setup = Tasking(keep_out=(Shape("Mast", square(50, 0, 9)),)), setup_of()
    aircraft = aircraft_with(TaskingItem(1, old, 0.0), setup, TaskItem("search", "searching", ()))
    zones = [shape for _, shape in task_shapes.edited(aircraft, Tasking(), setup) if shape.kind == "zone"]
    assert [zone.faded for zone in zones] == [True]
    words = said(orders_offered.task_question(aircraft, Tasking(), NOW_S))
    assert "no longer keep out of Mast" in words and "changes to it at once" in words


def test_the_landings_clear_circle_is_drawn_at_its_size():
    shapes = dict(ShapeBuilder().aircraft(aircraft_with(LandingCircleItem(at(30, 40), 3.4, True)), NOW_S))
    centre, *rim = shapes["clear-7"].points
    radii_m = [pymap3d.geodetic2aer(*point, 0, *centre, 0)[2] for point in rim]
    assert centre == at(30, 40) and radii_m == pytest.approx([1.7] * len(rim), abs=0.01)


def test_pause_and_abort_are_offered_whatever_is_known_and_the_others_say_why_not():
    aircraft = aircraft_with(ReadinessItem(tuple((order, "guidance is off") for order in Order)))
    for now_s, reason in ((NOW_S, "guidance is off"), (NOW_S + 60, "the aircraft is not heard")):
        assert not any(orders_offered.refusal(aircraft, order, now_s) for order in (Order.PAUSE, Order.ABORT))
        lines = orders_offered.withheld(aircraft, now_s)
        assert [line.text for line in lines] == [f"Search, Land, Watch, Approve, Resume: {reason}"]


def test_an_older_payload_is_offered_every_order_and_none_starts_while_a_task_is_on_its_way():
    aircraft = aircraft_with()
    assert orders_offered.withheld(aircraft, NOW_S) == []
    assert "has not said where" in said(orders_offered.question(aircraft, Order.LAND, 0, False, NOW_S))
    aircraft.tasks.give(Tasking(colours=("blue",)), NOW_S)
    assert orders_offered.question(aircraft, Order.SEARCH, 0, True, NOW_S).refusal == "a task is on its way"


@pytest.mark.parametrize(
    ("tasking", "approach", "words"),
    [
        (Tasking(), {}, ("where it is", "80 m west of home", "flies home")),
        (Tasking(), {"waypoints": [(*at(300, 0), 40)]}, ("300 m north of home",)),
        (
            Tasking(site_deg=at(-100, 100), rally_deg=at(0, 40)),
            {"waypoints": [(*at(300, 0), 40)], "approval": "required"},
            ("It will fly to", "141 m south-east of home", "once you approve", "40 m east of home"),
        ),
    ],
)
def test_the_landings_confirmation_says_where(tasking, approach, words):
    setup = setup_of(approach=approach)
    sent = SetupItem.read(Reader(setup.pack()))
    question = orders_offered.question(
        aircraft_with(TaskingItem(1, tasking, 0.0), sent), Order.LAND, 0, True, NOW_S
    )
    assert all(each in said(question) for each in (*words, "have not been sent")), said(question)


def test_a_battery_near_its_reserve_a_lost_fix_and_an_old_reading_stand_out():
    aircraft = aircraft_with(TaskingItem(1, Tasking(battery_reserve_percent=40), 0.0), setup_of())
    aircraft.battery, aircraft.gps = Battery(NOW_S, 38.0), GpsStatus(NOW_S, 1, 3)
    lines = wording.battery_and_gps(aircraft, NOW_S)
    assert [(line.text, line.tone.value) for line in lines] == [
        ("Battery 38%", "bad"),
        ("GPS no fix, 3 sats", "bad"),
    ]
    aircraft.battery = Battery(NOW_S - 60, 90.0)
    assert wording.battery_and_gps(aircraft, NOW_S)[0] == wording.Line(
        "Battery 90%, 60 s ago", wording.Tone.WARNING
    )
