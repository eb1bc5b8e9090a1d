import contextlib
import json
from dataclasses import replace

import numpy as np
import pytest

from payload.errors import InputError
from payload.geometry.area import Area, Grid, Polygon
from payload.ground.monitor import wording
from payload.ground.monitor.fleet_view import FleetView
from payload.ground.monitor.relay import Relay
from payload.ground.monitor.state_file import StateKeeper, restore, snapshot
from payload.ground.monitor.station import Station
from payload.records.requests import StatusText
from payload.records.step import SearchProgress
from tests.adapters.downlink.radio import sighting, target
from tests.adapters.mavlink import peer
from tests.ground.monitor.test_station import connected

UTC_S = 1.8e9


def grid(north_deg=0.0):
    square = np.array([[0, 0], [0, 1e-3], [1e-3, 1e-3], [1e-3, 0]]) + np.array(
        [peer.LAT_DEG + north_deg, peer.LON_DEG]
    )
    return Grid(Area((Polygon(square),)), 5.0)


def search(radio, tile):
    radio.tell(search=SearchProgress(0.5, 0.5, tiles=((tile, bytes([255]) * 100),)))
    radio.run(5)
    radio.aircraft.update_searched()


@pytest.fixture
def flown(tmp_path):
    radio = connected(name="Kestrel")
    radio.grid = grid()
    radio.tell(targets=(target(1, accepted=True), target(2, accepted=False)), sightings=(sighting(1),))
    radio.session.submit([StatusText(radio.now_s, "Search complete")], radio.now_s)
    search(radio, 2)
    (tmp_path / "state.json").write_text(snapshot([radio.aircraft], radio.now_s, UTC_S).model_dump_json())
    return radio, tmp_path / "state.json"


def restart_monitor(radio, path, later_s=0.0):
    radio.stations.clear()
    restore(path, radio.add_station(), radio.now_s, UTC_S + later_s)


def listed(radio):
    return {each.title: each.found for each in FleetView.of(radio.stations[-1], radio.now_s).finds}


def test_everything_received_is_there_after_a_restart_with_no_aircraft(flown):
    radio, path = flown
    before, old = listed(radio), radio.aircraft
    restart_monitor(radio, path, later_s=3600)
    for name, found in listed(radio).items():
        assert replace(found, seen_s=0, is_earlier=False) == replace(before[name], seen_s=0)
        assert found.is_earlier and found.seen_s == pytest.approx(before[name].seen_s - 3600)
    new = radio.aircraft
    assert len(before) == len(listed(radio)) == 2 and before["T1"].picture
    assert new.searched == old.searched and list(*(area.tiles for area in new.searched.values())) == [2]
    assert new.track.stretches == old.track.stretches and new.position.lat_deg == old.position.lat_deg
    assert "Search complete" in [text.words for text in new.texts]
    assert wording.alarm(new, radio.now_s).text.startswith("Kestrel (7) has not been heard yet")
    assert 0 in [outgoing.system_id for outgoing in radio.stations[-1].poll(radio.now_s)]


def test_the_same_flight_heard_again_lists_each_find_once_though_it_moved_or_merged(flown):
    radio, path = flown
    restart_monitor(radio, path)
    radio.tell(targets=(target(1, north_deg=1e-4, aliases=(2,)),))
    radio.run(5)
    assert {name: found.is_earlier for name, found in listed(radio).items()} == {"T1": False}


def test_a_saved_home_serves_only_until_the_aircraft_is_heard(flown):
    radio, path = flown
    path.write_text(path.read_text().replace('"home_deg":null', '"home_deg":[10,20]'))
    restart_monitor(radio, path)
    assert radio.aircraft.home_deg == (10, 20)
    radio.run(1)
    assert radio.aircraft.home_deg is None


def test_a_new_flights_find_never_shares_a_name_with_a_saved_one(flown):
    radio, path = flown
    restart_monitor(radio, path)
    radio.restart_payload()
    radio.tell(targets=(target(1, north_deg=0.01),))
    radio.run(3)
    assert {name: found.is_earlier for name, found in listed(radio).items()} == {
        "T1": False,
        "T1-old": True,
        "T2": True,
    }


def test_searched_ground_is_kept_for_each_area_and_replaced_when_one_is_begun_afresh(flown):
    radio, _ = flown
    radio.grid = grid(north_deg=0.01)
    search(radio, 3)
    assert [list(area.tiles) for area in radio.aircraft.searched.values()] == [[2], [3]]
    radio.grid = grid()
    search(radio, 1)
    assert [list(area.tiles) for area in radio.aircraft.searched.values()] == [[3], [1]]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: text.replace('"find":"', '"find":"AAAA!'), "damaged"),
        (lambda _: '{"type": "FeatureCollection"}', "not the monitor's"),
        (lambda _: "[]", "not the monitor's"),
        (lambda _: '{"monitor_state": 2}', "newer release"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(flown, spoil, words):
    _, path = flown
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=words):
        restore(path, Station(1), 0.0, UTC_S)


def test_clearing_keeps_a_copy_and_does_nothing_if_it_cannot(flown, tmp_path):
    _, path = flown
    restore(path, station := Station(1), 0.0, UTC_S)
    with contextlib.closing(Relay(station, [str(tmp_path / "radio")])) as relay:
        with contextlib.closing(StateKeeper(path / "not a folder", relay)) as keeper:
            with pytest.raises(InputError, match="will not survive a restart"):
                keeper.forget_earlier()
            assert station.fleet
        with contextlib.closing(StateKeeper(path, relay)) as keeper:
            keeper.forget_earlier()
    assert json.loads(path.read_text()) == {"monitor_state": 1, "fleet": []}
    assert len(json.loads((tmp_path / "state.json.1.bak").read_text())["fleet"][0]["finds"]) == 2
