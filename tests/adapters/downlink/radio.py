"""A real Session and real Stations on a made-up clock, joined by a radio that a test can spoil."""

import random

import numpy as np

from payload.adapters.downlink.items import FindItem
from payload.adapters.downlink.updates import StepSummary
from payload.adapters.mavlink.framing import Framer
from payload.adapters.mavlink.session import Session
from payload.adapters.mavlink.signing import Signer
from payload.ground.monitor.station import Station
from payload.records.frame import Blob
from payload.records.requests import CommandAnswer, TargetReport
from payload.records.step import StepResult
from payload.records.targets import Outcome, Sighting, Target
from payload.records.telemetry import OperatorCommand
from payload.settings import Settings
from tests.adapters.mavlink import peer

STEP_S = 0.05


def target(number, colour="red", north_deg=0.0, **changes):
    place = (peer.LAT_DEG + north_deg + number * 1e-4, peer.LON_DEG, 584.0)
    return Target(number, colour, True, 5, *place, (0, 0), ((4, 0), (0, 1)), 0.0, 1.0, **changes)


def sighting(number, area_px=50.0, grey=None):
    noise = np.random.default_rng(number).integers(60, 160, (64, 64, 3), np.uint8)
    picture = noise if grey is None else np.full((64, 64, 3), grey, np.uint8)
    return Sighting(
        0, 1.0, Blob("red", 1, 1, area_px, 8, 8), Outcome.FUSED, target_id=number, thumbnail=picture
    )


class Radio:
    def __init__(self, loss=0.0, key=None, **downlink):
        self.settings, self.key = Settings(downlink=downlink), key
        self.loss, self.rng = loss, random.Random(0)
        self.now_s, self.grid, self.accepts = 100.0, None, True
        self.stations, self.down, self.up, self.commands = [], [], [], []
        self.restart_payload()

    def restart_payload(self):
        self.session = Session(self.settings, self.key and Signer(self.key))
        self.run(STEP_S)

    def add_station(self, key=None):
        self.stations.append(Station(self.rng.getrandbits(32), signer=key and Signer(key)))
        return self.stations[-1]

    @property
    def aircraft(self):
        return self.stations[-1].fleet[peer.SYSTEM]

    @property
    def finds(self):
        return self.aircraft.receiver.all(FindItem)

    def tell(self, **fields):
        result = StepResult(self.now_s, **fields)
        reports = [TargetReport(self.now_s, each) for each in result.targets]
        self.session.submit([*reports, StepSummary(self.now_s, result, self.grid)], self.now_s)

    def run(self, seconds, each_step=None):
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            telemetry = [peer.pack(peer.heartbeat()), peer.pack(peer.position(round(self.now_s * 1000)))]
            self.session.receive(b"".join(telemetry), self.now_s)
            (each_step or self.tell)()
            sent = Framer().feed(b"".join(self.session.poll(self.now_s)))
            self.down += [(self.now_s, packet) for packet in sent]
            for station in self.stations:
                station.hear(self._spoil(Framer().feed(b"".join(telemetry)) + sent), self.now_s)
                outgoing = station.poll(self.now_s)
                self.up += Framer().feed(b"".join(each.data for each in outgoing))
                self.deliver(b"".join(each.data for each in self._spoil(outgoing)))

    def deliver(self, data):
        for record in self.session.receive(data, self.now_s):
            if isinstance(record, OperatorCommand):
                self.commands.append((record.order, record.target_id))
                self.session.submit([CommandAnswer(self.now_s, record, self.accepts)], self.now_s)

    def _spoil(self, packets):
        return [packet for packet in packets if self.rng.random() >= self.loss]
