"""Passes each of the pipeline's requests to the part that encodes it, and collects the messages."""

import dataclasses
import math
from collections import Counter
from typing import Any

from payload.adapters.downlink.sender import REPORTS_SHARE, Sender
from payload.adapters.downlink.updates import StepSummary
from payload.adapters.mavlink import navigation
from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.boot_clock import BootClock
from payload.adapters.mavlink.commands import Commands, Report, outcome
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT, Budget
from payload.adapters.mavlink.gimbal import GimbalOutput
from payload.adapters.mavlink.health_values import HealthValues
from payload.adapters.mavlink.mission import MAX_ITEMS, Mission, waypoint_item
from payload.adapters.mavlink.mission_transfer import Save, Transfer, replace_mission
from payload.adapters.mavlink.orders import Orders
from payload.adapters.mavlink.peers import PeerOutbox
from payload.adapters.mavlink.reports import MOST_PAYLOAD_BYTES, Reports
from payload.adapters.mavlink.steering import SteeringOutput
from payload.adapters.mavlink.texts import Texts
from payload.records.requests import (
    Cancel,
    CommandAnswer,
    HealthReport,
    LandingTarget,
    PeerBroadcast,
    PointGimbal,
    PositionSource,
    ReleaseGimbal,
    Request,
    SelectPositionSource,
    StatusText,
    Steering,
    TargetReport,
    UploadMission,
    VisionPosition,
)
from payload.settings import Settings

MAX_VISION_AGE_S = 1.0
VISION_BURST = 2  # so that uneven frames at the allowed rate all pass
LIMITS = {"lat_deg": 90.0, "lon_deg": 180.0}
LARGEST_NUMBER = 1e10
UNSENT_FIELDS = ("score", "size_m", "first_seen_s", "last_seen_s", "counts")
ANSWERED = (Steering, SelectPositionSource, UploadMission)


def is_sendable(value: Any, limit: float = LARGEST_NUMBER) -> bool:
    """Whether every number in a request is finite and fits its field."""
    if isinstance(value, tuple):
        return all(map(is_sendable, value))
    if dataclasses.is_dataclass(value):
        names = (name for name in value.__dataclass_fields__ if name not in UNSENT_FIELDS)
        return all(is_sendable(getattr(value, name), LIMITS.get(name, LARGEST_NUMBER)) for name in names)
    return not hasattr(value, "__float__") or math.fabs(value) <= limit


class Outbound:
    def __init__(
        self,
        settings: Settings,
        aircraft: AircraftFacts,
        overhead_bytes: int,
        counts: Counter[str],
        report: Report,
        save: Save | None,
        boot: BootClock | None = None,
    ) -> None:
        link = self._link = settings.link
        self._aircraft, self._counts, self._report, self._save = aircraft, counts, report, save
        self.commands = Commands(report)
        self.steering = SteeringOutput(settings, aircraft, self.commands, report)
        self.orders = Orders(counts, boot or BootClock(), link.stamped_orders_only)
        self.transfer: Transfer | None = None
        self._texts = Texts(link.texts_per_s, counts)
        self.downlink = Sender(settings.downlink, overhead_bytes, counts)
        report_bytes_per_s = min(link.report_bytes_per_s, int(REPORTS_SHARE * settings.downlink.bytes_per_s))
        self._reports = Reports(report_bytes_per_s, overhead_bytes, counts)
        self._report_bytes = MOST_PAYLOAD_BYTES + overhead_bytes
        self._peers = PeerOutbox(link.peer_bytes_per_s, overhead_bytes, counts)
        self._health = HealthValues()
        self._gimbal = GimbalOutput(aircraft, settings.points_gimbal)
        self._vision: dict[type, VisionPosition | LandingTarget] = {}
        self._vision_budgets: dict[type, Budget] = {
            kind: Budget(link.vision_hz, VISION_BURST) for kind in (VisionPosition, LandingTarget)
        }
        self._upload = UploadMission(0.0, ())
        self._polled_heartbeat = aircraft.heartbeat

    def submit(self, request: Request, now_s: float) -> None:
        if isinstance(request, StepSummary):
            self.downlink.submit(request, now_s)
            return
        if not is_sendable(request):
            self._counts["requests with absurd numbers"] += 1
            if isinstance(request, ANSWERED):
                self._report(outcome(request, now_s, "it holds a number that cannot be sent"))
            return
        match request:
            case Steering():
                self.steering.submit(request, now_s)
            case Cancel():
                self._cancel(request, now_s)
            case VisionPosition() | LandingTarget():
                self._vision[type(request)] = request
            case PointGimbal() | ReleaseGimbal():
                self._gimbal.submit(request)
            case TargetReport():
                self._reports.submit(request.target)
            case StatusText():
                self._texts.submit(request, now_s)
            case HealthReport():
                self._health.submit(request.health)
                self.downlink.note_health(request.health)
            case CommandAnswer():
                self.orders.submit(request)
            case PeerBroadcast():
                self._peers.submit(request.data)
            case SelectPositionSource() | UploadMission():
                self._begin_exchange(request, now_s)

    def _begin_exchange(self, request: SelectPositionSource | UploadMission, now_s: float) -> None:
        if not self._aircraft.is_connected(now_s):
            self._report(outcome(request, now_s, "no heartbeat from the autopilot"))
        elif isinstance(request, UploadMission):
            self._start_upload(request, now_s)
        else:
            self._select_source(request)

    def _cancel(self, cancel: Cancel, now_s: float) -> None:
        """A pause leaves a switch to vision running, since a copter without GPS needs it to hover."""
        self.steering.cancel(cancel, now_s)
        self._vision.pop(LandingTarget, None)
        if self.transfer:
            self.transfer.cancel(now_s)
        if not cancel.stop:
            for request in self.commands.withdraw(
                SelectPositionSource, lambda r: r.source is PositionSource.VISION
            ):
                self._report(outcome(request, now_s, "it was cancelled"))

    def _select_source(self, request: SelectPositionSource) -> None:
        command = navigation.select_source(request, self._aircraft, self._link)
        if command.then:  # the second half of an earlier switch must not follow this one
            self.commands.withdraw(SelectPositionSource)
        self.commands.put(command)

    def _start_upload(self, request: UploadMission, now_s: float) -> None:
        if self.transfer:
            self._report(outcome(request, now_s, "another upload is under way"))
        elif not 0 < len(request.waypoints) <= MAX_ITEMS:
            self._report(outcome(request, now_s, f"a mission needs 1 to {MAX_ITEMS} waypoints"))
        else:
            mission = Mission(tuple(map(waypoint_item, request.waypoints)))
            procedure = replace_mission(mission, self._aircraft, self._save)
            self._upload = request
            self.transfer = Transfer(procedure, (self._aircraft.address[0], PAYLOAD_COMPONENT), now_s)

    def poll(self, now_s: float) -> list[Message]:
        """The most urgent first.

        Messages for the ground wait while the autopilot, which relays them, is silent.
        """
        messages = self.steering.poll(
            now_s
        )  # before the commands, since it withdraws those no longer allowed
        polled, self._polled_heartbeat = self._polled_heartbeat, self._aircraft.heartbeat
        messages += self.commands.poll(now_s, self._aircraft.heartbeat is not polled) + self.orders.poll()
        messages += self._gimbal.poll(now_s)
        if self.transfer:
            messages += self.transfer.poll(now_s)
            if self.transfer.done:
                self._report(outcome(self._upload, now_s, self.transfer.error))
                self.transfer = None
        if self._aircraft.is_connected(now_s):
            messages += self._poll_vision(now_s)
            reports = self._reports.poll(now_s)
            self.downlink.charge(len(reports) * self._report_bytes)
            messages += reports + self._texts.poll(now_s) + self._peers.poll(now_s)
            messages += self._health.poll(now_s) + self.downlink.poll(now_s)
        return messages

    def _poll_vision(self, now_s: float) -> list[Message]:
        """Sent at once or not at all, because the autopilot takes their delay to be constant."""
        messages = []
        while self._vision:
            kind, request = self._vision.popitem()
            if now_s - request.based_on_s > MAX_VISION_AGE_S:
                self._counts["old vision results dropped"] += 1
            elif self._vision_budgets[kind].spend(1, now_s):
                if isinstance(request, VisionPosition):
                    messages.append(navigation.vision_position(request))
                else:
                    messages.append(navigation.landing_target(request, self._aircraft.autopilot))
        return messages
