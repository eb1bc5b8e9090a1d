"""The monitor and the payload of the first release, run from that commit, against today's other end."""

import contextlib
import pickle
import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import pytest

from payload.adapters.downlink.items import FindItem
from payload.adapters.mavlink.framing import Framer
from payload.adapters.mavlink.signing import Signer
from payload.ground.monitor.station import Outgoing, Station
from payload.records.step import StepResult
from payload.records.telemetry import Order
from tests.adapters.downlink.radio import target
from tests.adapters.mavlink import peer
from tests.ground.tasking.rig import TASK, TaskedRadio, zone
from tests.needs import lacking, program

RELEASE = "51ace03"
KEY = b"k" * 32
# It evaluates each expression that it is sent, and answers with the value.
SERVER = """
import pickle, sys
from payload.adapters.downlink.items import Find, SearchGrid
from payload.adapters.downlink.news import StepNews
from payload.adapters.mavlink.framing import Framer
from payload.adapters.mavlink.session import Session
from payload.adapters.mavlink.signing import Signer
from payload.adapters.mavlink.signing import Signer
from payload.ground.monitor.station import Station
from payload.records.requests import CommandAnswer
from payload.records.step import StepResult
from payload.records.targets import Target
from payload.records.telemetry import OperatorCommand, Order
from payload.settings import Settings
station, session = Station(7, signer=Signer(b"k" * 32)), Session(Settings(), Signer(b"k" * 32))
while line := sys.stdin.readline():
    pickle.dump(eval(line), sys.stdout.buffer)
    sys.stdout.flush()
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    command = [program("git"), "archive", "--output", folder / "code.tar", RELEASE, "payload"]
    if subprocess.run(command, cwd=Path(__file__).parents[3], check=False).returncode:
        lacking(f"needs commit {RELEASE} in the repository's history")
    with tarfile.open(folder / "code.tar") as archive:
        archive.extractall(folder, **{"filter": "data"} if hasattr(tarfile, "data_filter") else {})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as process:

        def ask(expression):
            process.stdin.write(f"{expression}\n".encode())
            process.stdin.flush()
            return pickle.load(process.stdout)

        with contextlib.closing(process.stdin):
            assert Path(ask("sys.modules['payload'].__file__")).resolve().is_relative_to(folder.resolve())
            yield ask


class ReleasedStation:
    def __init__(self, ask):
        self._ask = ask

    def hear(self, packets, now_s):
        self._ask(f"station.hear(Framer().feed({b''.join(each.raw for each in packets)!r}), {now_s})")

    def poll(self, now_s):
        return [Outgoing(0, data) for data in self._ask(f"[each.data for each in station.poll({now_s})]")]


def test_a_released_monitor_shows_finds_and_passes_orders_while_tasks_change(released):
    radio, aircraft = TaskedRadio(loss=0.2, key=KEY), f"station.fleet[{peer.SYSTEM}]"
    radio.stations.append(ReleasedStation(released))
    radio.stations.append(Station(1, 251, Signer(KEY)))
    radio.run(2)
    radio.apply(TASK).run(3)
    assert released(f"{aircraft}.receiver.one(SearchGrid) is not None")
    radio.apply(replace(TASK, areas=(zone(-200j),)))
    radio.session.submit(
        [radio.desk.summary(None, StepResult(radio.now_s, targets=(target(3),)))], radio.now_s
    )
    released(f"{aircraft}.orders.give(Order.REJECT_TARGET, 9, {radio.now_s})")
    radio.run(5)
    assert released(f"{{n: f.colour for n, f in {aircraft}.receiver.all(Find).items()}}") == {3: "red"}
    assert "Reject target refused: there is no target 9" in radio.texts
    assert released(f"{aircraft}.orders.tickets[-1].fate.name") == "REFUSED"
    assert released(f"{aircraft}.receiver.one(SearchGrid) is None")  # rather than the old area's
    assert released(f"({aircraft}.fault, dict({aircraft}.counts))") == ("", {})


def test_todays_monitor_does_the_same_with_a_released_payload_and_says_that_it_takes_no_task(released):
    station, orders, ticket = Station(1, signer=Signer(KEY)), [], None
    find = f"Target(3, 'red', True, 5, {peer.LAT_DEG}, {peer.LON_DEG}, 584, (0, 0), ((4, 0), (0, 1)), 0, 1)"
    for step in range(200):
        now_s = 100 + step / 10
        telemetry = peer.pack(peer.heartbeat()) + peer.pack(peer.position(round(now_s * 1000)))
        up = telemetry + b"".join(each.data for each in station.poll(now_s))
        released(f"bool(heard := session.receive({up!r}, {now_s}))")
        released("bool(heard := [each for each in heard if isinstance(each, OperatorCommand)])")
        orders += released("[command.order.name for command in heard]")
        answers = f"*(CommandAnswer({now_s}, command, True) for command in heard)"
        released(
            f"session.submit([{answers}, StepNews({now_s}, StepResult({now_s}, targets=({find},)))], {now_s})"
        )
        station.hear(Framer().feed(telemetry + b"".join(released(f"session.poll({now_s})"))), now_s)
        if step == 20:
            aircraft = station.fleet[peer.SYSTEM]
            aircraft.orders.give(Order.PAUSE, 0, now_s)
            aircraft.tasks.ask_close_up(3, now_s)
            ticket = aircraft.tasks.give(TASK, now_s)
    assert list(aircraft.receiver.all(FindItem)) == [3] and orders == ["PAUSE"]
    assert aircraft.orders.tickets[-1].fate.name == "ACCEPTED"
    assert ticket.is_over and ticket.reason == "this payload's release takes no tasks"
