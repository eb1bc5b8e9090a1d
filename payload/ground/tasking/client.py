"""One conversation with one aircraft about its task, for a program that has nothing else to do."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from payload.adapters.downlink.items import StatusItem
from payload.adapters.downlink.tasking_items import ReadinessItem, SetupItem, TaskingItem
from payload.adapters.mavlink.signing import Signer
from payload.errors import InputError
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.relay import Relay
from payload.ground.monitor.station import Station
from payload.ground.tasking.sender import PendingTask
from payload.records.arrays import Vec2
from payload.records.tasking import Tasking

POLL_S = 0.05
OTHERS_S = 2.0  # long enough to hear every aircraft's heartbeat

Found = TypeVar("Found")


class NoAnswer(Exception):
    """The aircraft was not heard in time. The message says what was heard."""


@dataclass(frozen=True, slots=True)
class AircraftTask:
    setup: SetupItem
    in_force: TaskingItem
    home_deg: Vec2 | None
    position_deg: Vec2 | None


class TaskClient:
    def __init__(
        self, url: str, signer: Signer | None, system_id: int, aircraft_id: int | None, wait_s: float
    ) -> None:
        self._relay = Relay(Station(secrets.randbits(32), system_id, signer), [url])
        self._aircraft_id, self._wait_s, self._began_s = aircraft_id, wait_s, time.monotonic()

    def close(self) -> None:
        self._relay.close()

    def read(self) -> AircraftTask:
        return self._wait(_task_of)

    def send(self, tasking: Tasking, show: Callable[[PendingTask], None]) -> PendingTask:
        """Returns once the task is read back, refused or given up."""
        ticket = self._wait(
            lambda each: each.tasks.give(tasking, time.monotonic()) if each.receiver else None
        )
        while True:
            with self._relay.station():
                now = replace(ticket)
            show(now)
            if now.is_over:
                return now
            time.sleep(POLL_S)

    def _wait(self, ask: Callable[[MonitoredAircraft], Found | None]) -> Found:
        deadline_s = time.monotonic() + self._wait_s
        while True:
            with self._relay.station() as station:
                aircraft = self._chosen(station)
                if aircraft and (found := ask(aircraft)) is not None:
                    return found
                if time.monotonic() > deadline_s:
                    raise NoAnswer(self._why_not(aircraft))
            time.sleep(POLL_S)

    def _chosen(self, station: Station) -> MonitoredAircraft | None:
        """A task must not go to whichever of several aircraft happens to be heard first."""
        if self._aircraft_id is not None:
            return station.fleet.get(self._aircraft_id)
        if len(station.fleet) > 1:
            heard = ", ".join(map(str, sorted(station.fleet)))
            raise InputError(f"aircraft {heard} are on this link; choose one with --aircraft")
        has_listened = time.monotonic() - self._began_s >= min(OTHERS_S, self._wait_s)
        return next(iter(station.fleet.values()), None) if has_listened else None

    def _why_not(self, aircraft: MonitoredAircraft | None) -> str:
        if aircraft is None:
            which = "no aircraft" if self._aircraft_id is None else f"no aircraft {self._aircraft_id}"
            return "; ".join(self._relay.failures) or f"{which} is heard on {self._relay.urls[0]}"
        if aircraft.receiver is None:
            return aircraft.fault or "the aircraft is heard, but not its payload"
        status = aircraft.receiver.one(StatusItem)
        if status and not status.hears_monitor:
            return (
                "the payload does not hear this computer; if it has a signing key, give that with --key-file"
            )
        if status and not aircraft.receiver.one(ReadinessItem):
            return "this payload's release takes no tasks"
        return "the payload's task did not arrive in time; try a longer --wait"


def _task_of(aircraft: MonitoredAircraft) -> AircraftTask | None:
    if (receiver := aircraft.receiver) is None:
        return None
    setup, in_force, readiness = (
        receiver.one(SetupItem),
        receiver.one(TaskingItem),
        receiver.one(ReadinessItem),
    )
    position_deg = (aircraft.position.lat_deg, aircraft.position.lon_deg) if aircraft.position else None
    return (
        AircraftTask(setup, in_force, readiness.home_deg, position_deg)
        if setup and in_force and readiness
        else None
    )
