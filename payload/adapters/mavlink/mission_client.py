"""Moves missions from the command line. Unlike `Link` it asks for no telemetry, so a slow radio will do."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from payload.adapters.formats.plans.mission_file import save_replaced_mission
from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.decoder import Decoder
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import Encoder, Interval, heartbeat
from payload.adapters.mavlink.mission import Mission
from payload.adapters.mavlink.mission_transfer import (
    MISSION_MESSAGES,
    MissionError,
    Procedure,
    Transfer,
    download,
    replace_mission,
)
from payload.adapters.mavlink.signing import Signer, signer_for
from payload.adapters.mavlink.transport import Transport, open_transport
from payload.errors import InputError
from payload.settings.link import LinkSettings

COMPONENT = mav.MAV_COMP_ID_ONBOARD_COMPUTER2  # so that a running service keeps its own
WAIT_S = 0.02


class MissionClient:
    def __init__(self, link: LinkSettings, transport: Transport, signer: Signer | None) -> None:
        self.aircraft = AircraftFacts()
        self._link, self._transport = link, transport
        self._decoder = Decoder(link.system_id)
        self._encoder = Encoder(COMPONENT, signer)
        self._heartbeats = Interval(1.0)

    def wait_for_aircraft(self, timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        while self.aircraft.heartbeat is None:
            if time.monotonic() > deadline_s:
                which = f"aircraft {self._link.system_id}" if self._link.system_id else "an aircraft"
                raise InputError(f"no heartbeat from {which} on {self._link.url} in {timeout_s:g} s")
            self._turn(None)

    def download(self) -> Mission:
        mission: Mission = self._run(download(self.aircraft))
        return mission

    def upload(self, mission: Mission) -> Path | None:
        """Returns the file that holds the mission it replaced, if there was one."""
        with ThreadPoolExecutor(1) as disk:
            folder = self._link.mission_folder
            path: Path | None = self._run(
                replace_mission(
                    mission, self.aircraft, lambda old: disk.submit(save_replaced_mission, old, folder)
                )
            )
        return path

    def _run(self, procedure: Procedure[Any]) -> Any:
        transfer = Transfer(procedure, (self.aircraft.address[0], COMPONENT), time.monotonic())
        while not transfer.done:
            self._turn(transfer)
        if transfer.error:
            raise MissionError(transfer.error)
        return transfer.result

    def _turn(self, transfer: Transfer | None) -> None:
        data, now_s = b"".join(self._transport.read(WAIT_S)), time.monotonic()
        for packet in self._decoder.framer.feed(data):
            if record := self._decoder.decode(packet, now_s):
                self.aircraft.update(record)
                self.aircraft.component_id = self._decoder.component_id
            elif transfer and packet.message_id in MISSION_MESSAGES and self._decoder.is_autopilot(packet):
                transfer.on_packet(packet, now_s)
        messages: list[Message] = [heartbeat()] if self._heartbeats.due(now_s) else []
        for message in messages + (transfer.poll(now_s) if transfer else []):
            self._transport.write(self._encoder.pack(message, self._decoder.system_id, now_s))


@contextmanager
def connect(link: LinkSettings, timeout_s: float) -> Iterator[MissionClient]:
    signer = signer_for(link.signing_key_file)
    if signer:
        signer.set_utc(time.time(), time.monotonic())
    try:
        with closing(open_transport(link.url, link.baud)) as transport:
            client = MissionClient(link, transport, signer)
            client.wait_for_aircraft(timeout_s)
            yield client
    except OSError as error:
        raise InputError(f"{link.url}: {error.strerror or error}") from error
