import math

import cv2
import numpy as np
import pytest

from payload.adapters.downlink import items, wire
from payload.adapters.mavlink.dialect import mav
from payload.geometry.area import Area, Grid, Polygon
from payload.records.step import SearchProgress, TaskStatus
from payload.studies.experiments import downlink as study
from payload.studies.study import Trial
from tests.adapters.downlink.radio import Radio, sighting, target

KEY = bytes(range(32))
GRID = Grid(Area((Polygon(np.array([[-35.36, 149.16], [-35.36, 149.165], [-35.364, 149.165]])),)), 5)


def kinds_sent(radio):
    tunnels = (p.unpack() for _, p in radio.down if p.message_id == mav.MAVLINK_MSG_ID_TUNNEL)
    return [items.KINDS[part.kind] for t in tunnels for part in wire.Bundle.unpack(wire.from_tunnel(t)).parts]


def tell_everything(radio, count=10):
    radio.grid = GRID
    radio.tell(
        targets=tuple(map(target, range(1, count + 1))),
        sightings=tuple(map(sighting, range(1, count + 1))),
        tasks=(TaskStatus("search", "searching", (), ((-35.36, 149.16), (-35.361, 149.162))),),
        search=SearchProgress(0.5, 0.5, tuple((index, bytes([250] * 100)) for index in range(GRID.tiles))),
    )


def test_finds_come_through_a_poor_radio_on_time_and_within_the_budget():
    measured = study.run(Trial(0, {"markers": 10, "strip_s": 34.0, "after_s": 4.0}))
    assert measured["targets"] >= 9 and measured["missing"] == 0
    assert measured["on_time"] >= 0.95 and measured["budget_share"] <= 1


def test_each_monitor_that_starts_late_gets_everything_with_finds_first_and_then_quiet():
    radio = Radio(loss=0.2)
    tell_everything(radio)
    radio.run(5)
    assert not {items.PictureItem, items.TileItem} & set(kinds_sent(radio))
    for _ in range(6):  # more than the payload remembers
        radio.stations.clear()
        radio.down.clear()
        radio.add_station()
        radio.run(35)
        receiver, kinds = radio.aircraft.receiver, kinds_sent(radio)
        assert len(radio.finds) == len(receiver.all(items.PictureItem)) == 10
        assert len(receiver.all(items.TileItem)) == GRID.tiles
        assert receiver.one(items.TaskItem).state == "searching" and receiver.one(items.PathItem).points_deg
        assert kinds[: kinds.index(items.PictureItem)].count(items.FindItem) >= 10
    radio.down.clear()
    radio.run(5)
    assert set(kinds_sent(radio)) == {items.StatusItem}


def test_two_monitors_each_get_what_the_other_acknowledged():
    radio = Radio(loss=0.3)
    stations = radio.add_station(), radio.add_station()
    tell_everything(radio, 3)
    radio.run(30)
    for station in stations:
        assert [len(each.receiver.all(items.PictureItem)) for each in station.fleet.values()] == [3]


@pytest.mark.parametrize(
    ("bytes_per_s", "key"), [(400, KEY), (1000, None), (3000, KEY)], ids=["least", "usual", "fast"]
)
def test_the_budget_holds_in_every_ten_seconds_and_a_new_find_jumps_the_queue(bytes_per_s, key):
    radio = Radio(key=key, bytes_per_s=bytes_per_s)
    radio.add_station(key)
    radio.run(3)  # so that every allowance is full
    tell_everything(radio, 25)
    radio.run(
        14, lambda: radio.tell(targets=(target(radio.rng.randint(1, 25), north_deg=radio.now_s / 1e4),))
    )
    radio.tell(targets=(target(99),))
    radio.run(1)
    assert 99 in radio.finds
    counted = [(t, len(p.raw)) for t, p in radio.down if p.message_id in (*study.BUDGETED, 253)]
    busiest = max(sum(size for t, size in counted if start <= t < start + 10) for start, _ in counted)
    assert 0.8 < busiest / 10 / bytes_per_s <= 1


def test_a_verdict_a_merger_and_the_last_estimate_all_outlast_an_outage():
    radio = Radio()
    radio.add_station()
    radio.tell(targets=(target(1), target(2), target(3)))
    radio.run(1)
    radio.loss = 1
    radio.tell(targets=(target(1, accepted=False), target(2, aliases=(3,), north_deg=1e-3)))
    radio.run(30)
    radio.loss = 0
    radio.run(1)
    assert set(radio.finds) == {1, 2} and radio.finds[1].accepted is False
    assert radio.finds[2].place_deg[0] == pytest.approx(target(2, north_deg=1e-3).lat_deg, abs=1e-7)
    assert radio.finds[2].ellipse.major_m == pytest.approx(2 * 2.448, abs=0.01)


def test_the_thumbnail_is_the_largest_view_even_from_before_confirmation():
    radio = Radio()
    radio.add_station()
    radio.tell(sightings=(sighting(900, 200, grey=200), sighting(900, 20, grey=50)))
    radio.tell(targets=(target(1, aliases=(900,)),), sightings=(sighting(1, 30, grey=100),))
    radio.run(2)
    jpeg = np.frombuffer(radio.aircraft.receiver.one(items.PictureItem, 1).jpeg, np.uint8)
    assert cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE).mean() == pytest.approx(200, abs=3)


def test_a_long_path_keeps_its_corner_and_absurd_numbers_stop_nothing():
    radio = Radio()
    radio.add_station()
    legs = [(1 + step / 1e5, 2.0) for step in range(300)] + [(1.003, 2 + step / 1e5) for step in range(300)]
    task = TaskStatus("t" * 999, "s", (("a", math.nan), ("b", 1e30)), (*legs, (math.nan, 0)))
    radio.tell(targets=(target(1, north_deg=math.nan), target(2, score=math.inf)), tasks=(task,))
    radio.run(2)
    assert set(radio.finds) == {2}
    path = radio.aircraft.receiver.one(items.PathItem).points_deg
    assert np.allclose(path, [legs[0], legs[300], legs[-1]], atol=2e-6, rtol=0)
    assert radio.aircraft.receiver.one(items.TaskItem).figures == (("b", 65504),)


@pytest.mark.parametrize(
    ("setting", "absent"), [("enabled", items.FindItem), ("pictures", items.PictureItem)]
)
def test_it_can_be_turned_off(setting, absent):
    radio = Radio(**{setting: False})
    radio.add_station()
    tell_everything(radio)
    radio.run(5)
    assert absent not in kinds_sent(radio)
