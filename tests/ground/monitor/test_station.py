from dataclasses import replace

import pytest

from payload.adapters.downlink import wire
from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.framing import Framer
from payload.ground.monitor import wording
from payload.ground.monitor.aircraft import ranked_finds
from payload.ground.monitor.orders import OrderStatus
from payload.records.requests import StatusText
from payload.records.telemetry import Order
from tests.adapters.downlink.radio import Radio, sighting, target
from tests.adapters.mavlink import peer

KEY = bytes(range(32))


def connected(station_key=None, **options):
    radio = Radio(**options)
    radio.add_station(station_key)
    radio.run(3)
    return radio


def alarm(radio):
    line = wording.alarm(radio.aircraft, radio.now_s)
    return line and line.text


def hear(radio, message):
    radio.stations[-1].hear(Framer().feed(peer.pack(message, component=191)), radio.now_s)


def test_it_never_passes_for_the_pilots_ground_station():
    radio = connected()
    radio.aircraft.orders.give(Order.PAUSE, 0, radio.now_s)
    radio.run(2)
    assert {packet.system for packet in radio.up} == {252}
    assert {mav.mavlink_map[packet.message_id].msgname for packet in radio.up} == {"TUNNEL", "COMMAND_LONG"}


def test_orders_are_obeyed_once_each_through_loss():
    radio = connected(loss=0.25)
    given = [(Order.SEARCH, 0), *((Order.ACCEPT_TARGET, number) for number in range(1, 15))]
    for order, number in given:
        radio.aircraft.orders.give(order, number, radio.now_s)
    radio.run(20)
    assert radio.commands == given
    assert {ticket.fate for ticket in radio.aircraft.orders.tickets} == {OrderStatus.ACCEPTED}


def test_an_abort_goes_first_and_is_not_answered_by_the_order_that_it_replaced():
    radio = connected()
    radio.loss, desk = 1, radio.aircraft.orders
    for order, number in ((Order.REJECT_TARGET, 4), (Order.SEARCH, 0), (Order.ABORT, 0)):
        desk.give(order, number, radio.now_s)
        radio.run(0.1)
    hear(radio, mav.MAVLink_command_ack_message(mav.MAV_CMD_USER_1, 0, 0, Order.SEARCH.value, 252, 25))
    assert desk.steering.fate is OrderStatus.SENDING
    radio.loss = 0
    radio.run(2)
    assert radio.commands == [(Order.ABORT, 0), (Order.REJECT_TARGET, 4)]


def test_an_unanswered_order_says_so_and_is_not_sent_when_the_link_returns():
    radio = connected()
    radio.loss = 1
    radio.aircraft.orders.give(Order.LAND, 0, radio.now_s)
    radio.run(7)
    assert alarm(radio) == "LINK LOST: nothing from Aircraft 7 for 7 s"
    radio.loss = 0
    radio.run(3)
    assert not radio.commands and alarm(radio) is None
    assert "NO ANSWER" in wording.answer(radio.aircraft.orders.steering, radio.now_s).text


def test_a_refusal_shows_its_whole_reason():
    radio, reason = connected(), "another task is running; abort it first, and then try again"
    radio.accepts = False
    radio.aircraft.orders.give(Order.LAND, 0, radio.now_s)
    radio.run(0.1)
    radio.session.submit([StatusText(radio.now_s, f"Land refused: {reason}")], radio.now_s)
    radio.run(1)
    assert f"REFUSED, {reason}" in wording.answer(radio.aircraft.orders.steering, radio.now_s).text


@pytest.mark.parametrize(
    ("payload_key", "monitor_key", "words", "obeyed"),
    [(KEY, KEY, None, True), (KEY, None, "does not hear", False), (KEY, KEY[::-1], "signature", False)],
    ids=["same", "none", "other"],
)
def test_signing_needs_the_same_key_at_both_ends(payload_key, monitor_key, words, obeyed):
    radio = connected(monitor_key, key=payload_key)
    radio.aircraft.orders.give(Order.ABORT, 0, radio.now_s)
    radio.run(1)
    assert bool(radio.commands) == obeyed
    assert words in alarm(radio) if words else alarm(radio) is None


def test_a_stopped_loop_and_another_version_are_told_from_a_lost_link():
    radio = connected()
    radio.run(8, lambda: None)
    assert "payload's data is" in alarm(radio)
    hear(radio, wire.to_tunnel(b"\x02" + bytes(20), wire.DOWN_PAYLOAD_TYPE, 0, 25))
    assert "version 2" in alarm(radio)


def test_finds_are_ranked_and_a_shared_one_is_listed_once():
    finder, other = connected(), connected()
    finder.tell(targets=(target(1, score=1), target(2, score=3, accepted=False), target(3, score=2)))
    other.tell(targets=(replace(target(1), id=50_001), replace(target(8), id=50_002)))
    for radio in (finder, other):
        radio.run(1)
    listed = ranked_finds([finder.aircraft, other.aircraft], finder.now_s)
    assert [found.id for _, found in listed] == [3, 1, 50_002, 2]


def test_a_restart_of_the_payload_loses_no_find_and_no_picture():
    radio = connected()
    radio.tell(targets=(target(1), target(2)), sightings=(sighting(1), sighting(2)))
    radio.run(5)
    radio.restart_payload()
    radio.tell(targets=(target(1), target(2, north_deg=0.01)))  # one restored, and one new with an old id
    radio.run(2)
    listed = [
        (each.id, each.is_earlier, each.picture is not None) for each in radio.aircraft.finds(radio.now_s)
    ]
    assert sorted(listed) == [(1, False, True), (2, False, False), (2, True, True)]
