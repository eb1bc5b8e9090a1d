import contextlib
import random
import socket

import pytest

from payload.adapters.mavlink.framing import Framer
from payload.errors import InputError
from payload.ground.monitor.relay import PacketSplitter, Relay
from payload.ground.monitor.station import Station
from payload.sim.live.connection import Pty
from tests.adapters.mavlink import peer
from tests.runtime.waiting import wait_for

OTHER_DIALECT = bytes.fromhex("fd 04 00 00 00 07 01 efcdab fdfdfefe 1234")


def test_the_cutter_loses_nothing_and_cuts_only_between_packets():
    packets = [
        peer.pack(peer.attitude(n), v1=n % 3 == 0, key=bytes(32) if n % 3 == 1 else None) for n in range(300)
    ]
    packets[::7] = [OTHER_DIALECT] * len(packets[::7])
    rng, cutter, rest, pieces = random.Random(0), PacketSplitter(), b"".join(packets), []
    while rest:
        size = rng.choice([1, 2, 30, 3000])
        pieces += cutter.feed(rest[:size])
        rest = rest[size:]
    for piece in pieces:
        assert len(piece) <= 1200
        while piece:
            assert piece.startswith(packets[0])
            piece = piece[len(packets.pop(0)) :]
    assert not packets


def test_a_serial_radio_is_shared_with_a_ground_station_both_ways():
    with contextlib.closing(Pty(None)) as radio, socket.socket(type=socket.SOCK_DGRAM) as ground:
        ground.bind(("127.0.0.1", 0))
        ground.settimeout(120)
        forward = f"udpout:127.0.0.1:{ground.getsockname()[1]}"
        with contextlib.closing(Relay(Station(1), [str(radio.path)], [forward])) as relay:
            down, got = peer.pack(peer.heartbeat()) + OTHER_DIALECT, b""
            radio.write(down)
            while len(got) < len(down):
                data, monitor = ground.recvfrom(2000)
                got += data
            assert got == down

            up, heard = peer.pack(peer.order(1), system=255, component=190), bytearray()
            ground.sendto(up, monitor)
            wait_for(lambda: heard.extend(b"".join(radio.read(0.1))) or up in heard)
            wait_for(
                lambda: (
                    heard.extend(b"".join(radio.read(0.1)))
                    or bytes([peer.SYSTEM, 191]) in heard.replace(up, b"")
                )
            )
            assert {packet.system for packet in Framer().feed(bytes(heard))} == {252, 255}
            with relay.station() as station:
                assert list(station.fleet) == [peer.SYSTEM]


def test_a_radio_that_is_plugged_in_later_is_picked_up(tmp_path):
    with contextlib.closing(Relay(Station(1), [str(tmp_path / "radio")])) as relay:
        assert "radio: No such file" in relay.failures[0]
        with contextlib.closing(Pty(tmp_path / "radio")) as radio:
            assert wait_for(lambda: radio.read(0.1)) and not relay.failures


def test_a_loop_and_a_port_in_use_are_refused():
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(InputError, match="loop"):
            Relay(Station(1), [f"udpin:{place}"], [f"udpout:{place}"])
        with pytest.raises(InputError, match="in use"):
            Relay(Station(1), [f"udpin:{place}"])
