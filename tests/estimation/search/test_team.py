"""Several `Search`es on a network that loses, repeats and reorders packets."""

import math
import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.search.packets import Beacon, Duty, MapDigest, SharedFind, TileLevels, pack, unpack
from payload.estimation.search.search import Search
from payload.records.requests import MAX_PEER_BYTES, PeerBroadcast, StatusText
from payload.records.telemetry import Autopilot, Heartbeat, PeerPacket
from tests.estimation.search.fields import LENS, LOCAL, area_of, settings_for, square, target, view

STEP_S = 0.25
PACKETS = [
    Beacon(Duty.WAITING, 7),
    TileLevels(3, bytes(range(100))),
    MapDigest(0, 1, bytes(100)),
    SharedFind(2, 9, 4, target(1, 10, 20, colour="a" * 48, accepted=True)),
]


class Aircraft:
    def __init__(self, system_id, half_m=300):
        self.system_id, self.search = (
            system_id,
            Search(settings_for(share=True), area_of(square(half_m)), LENS),
        )
        self.own, self.changed, self.inbox, self.texts, self.sent_bytes = {}, [], [], [], 0
        self.route = None  # gives its view at a time

    def finds(self, *targets):
        self.changed += targets
        for found in targets:
            self.own = {k: v for k, v in self.own.items() if k not in found.aliases} | {found.id: found}

    @property
    def targets(self):
        return self.search.with_peers(list(self.own.values()))

    def step(self, t_s):
        heard = [Heartbeat(t_s, Autopilot.ARDUPILOT, True, "AUTO", True, self.system_id)]
        heard += [PeerPacket(t_s, *packet) for packet in self.inbox]
        views = [self.route(t_s)] if self.route else []
        news = self.search.step(t_s, GroundSurface(None, LOCAL), views, heard, self.own, self.changed, False)
        self.inbox, self.changed = [], []
        self.texts += [request.text for request in news.requests if isinstance(request, StatusText)]
        sent = [request.data for request in news.requests if isinstance(request, PeerBroadcast)]
        self.sent_bytes += sum(len(data) + 30 for data in sent)
        return sent


def talk(aircraft, start_s, end_s, loss=0.0):
    rng, late = random.Random(start_s), []
    for step in range(round(start_s / STEP_S), round(end_s / STEP_S)):
        for sender in aircraft:
            for data in sender.step(step * STEP_S):
                for other in aircraft:
                    if other is not sender and rng.random() >= loss:
                        other.inbox.append((sender.system_id, data))
                        late += [(other, (sender.system_id, data))] * (loss > 0)
        if late:
            other, packet = late.pop(rng.randrange(len(late)))
            other.inbox.append(packet)


def lane(east_m):
    return lambda t_s: view(t_s, -250 + 16 * t_s, east_m)


def test_maps_agree_after_loss_and_a_late_start_with_nothing_counted_twice():
    first, second, late, alone = map(Aircraft, (1, 2, 3, 4))
    first.route, second.route, alone.route = lane(-100), lane(-100), lane(-100)
    first.finds(target(1, 0, -100))
    talk([first, second], 0, 15, loss=0.4)
    talk([alone], 0, 15)
    first.route, second.route = None, lane(150)
    talk([first, second], 15, 30, loss=0.4)
    second.route = None
    talk([second, late], 30, 75, loss=0.4)

    ours, theirs = second.search.map, late.search.map
    assert (ours.searched == theirs.searched).all()
    assert (ours.searched[:50, :60] == alone.search.map.searched[:50, :60]).all()
    assert theirs.detection_probability == pytest.approx((ours.prior * ours.searched).sum() / 255, rel=1e-5)
    assert theirs.detection_probability > 1.5 * alone.search.map.detection_probability
    assert [(found.id, found.sightings) for found in late.targets] == [(50_001, 10)]
    assert "Aircraft 1 is silent" in second.texts
    assert second.sent_bytes < 75 * 1000 and alone.sent_bytes < 15 * 50


def test_one_target_seen_by_two_is_one_and_neighbours_stay_apart():
    first, second = Aircraft(1), Aircraft(2)
    first.finds(target(1, 0, 0), target(2, 0, 7), target(3, 100, 0))
    second.finds(target(1, 1, 7.5), target(2, 1, -0.5), target(3, 100, 0, colour="blue"))
    talk([first, second], 0, 20, loss=0.3)
    for aircraft in (first, second):
        places = sorted(
            (round(float(east), 2), round(float(north), 1), found.colour)
            for found in aircraft.targets
            for north, east in [LOCAL.to_ne(found.lat_deg, found.lon_deg)]
        )
        assert [colour for *_, colour in places].count("red") == 3 and len(places) == 4
        assert places[0][:2] == pytest.approx((-0.25, 0.5), abs=0.02)
        assert places[-1][:2] == pytest.approx((7.25, 0.5), abs=0.02)
        assert all(found.covariance_ne_m2[0][0] == pytest.approx(4) for found in aircraft.targets)
        assert sorted(found.id for found in aircraft.targets)[:3] == [1, 2, 3]


def test_a_moving_target_merges_where_it_has_got_to_and_verdicts_and_merges_carry_over():
    first, second = Aircraft(1), Aircraft(2)
    walking = {"moving": True, "velocity_ne_m_s": (5.0, 0.0)}
    first.finds(target(1, 0, 0, **walking), target(2, 0, 200), target(3, 0, 230))
    talk([first, second], 0, 10)
    second.finds(target(1, 50, 0, last_seen_s=10.0, **walking))
    first.finds(target(2, 0, 215, aliases=(3,), accepted=False))
    talk([first, second], 10, 20)
    assert [len(aircraft.targets) for aircraft in (first, second)] == [2, 2]
    assert LOCAL.to_ne(first.targets[0].lat_deg, first.targets[0].lon_deg)[0] == pytest.approx(50, abs=0.1)
    assert (second.targets[1].accepted, len(second.targets[1].aliases)) == (False, 1)


def test_only_those_that_search_the_same_area_take_a_share():
    team = [Aircraft(7), Aircraft(3), Aircraft(5), Aircraft(1, half_m=400)]
    team[3].route = lane(0)
    for aircraft in (team[0], team[1], team[3]):
        aircraft.search.team.duty = Duty.SEARCHING
    talk(team, 0, 6)
    assert [aircraft.search.team.place for aircraft in (team[0], team[1], team[3])] == [
        (1, 2),
        (0, 2),
        (0, 1),
    ]
    assert team[0].texts.count("Aircraft 1: it has another search area or cell size") == 1
    assert not team[0].search.map.searched.any()
    talk(team[:1], 6, 18)
    assert team[0].search.team.place == (0, 1)


@pytest.mark.parametrize("packet", PACKETS)
def test_packets_fit_and_come_back(packet):
    data = pack(packet, 99, 5.0)
    fingerprint, heard = unpack(data, 5.0)
    if isinstance(packet, SharedFind):
        assert heard.target.lat_deg == pytest.approx(packet.target.lat_deg, abs=1e-7)
        place = {"lat_deg": packet.target.lat_deg, "lon_deg": packet.target.lon_deg}
        heard = replace(heard, target=replace(heard.target, **place))
    assert len(data) <= MAX_PEER_BYTES and (fingerprint, heard) == (99, packet)


@given(
    st.sampled_from(PACKETS),
    st.lists(st.tuples(st.integers(0, 127), st.integers(0, 255))),
    st.integers(0, 256),
)
def test_a_damaged_packet_is_refused_or_harmless(packet, changes, length):
    aircraft = Aircraft(1, half_m=50)
    aircraft.finds(target(1, 10, 20, colour="a" * 48))
    data = bytearray(pack(packet, aircraft.search.map.grid.fingerprint, 0.0))
    for place, value in changes:
        data[place % len(data)] = value
    aircraft.inbox.append((2, bytes(data[:length])))
    talk([aircraft], 0, 2)
    assert 0 <= aircraft.search.map.detection_probability <= 1
    assert all(math.isfinite(found.lat_deg + found.covariance_ne_m2[0][0]) for found in aircraft.targets)
