"""Sends commands and parameter changes until the autopilot answers, and reports what it said."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from payload.adapters.mavlink.dialect import Message, enum_name, mav
from payload.records.requests import Land, LeaveLandMode, Request, Steering
from payload.records.telemetry import RequestOutcome

RETRY_S = 0.4
ATTEMPTS = 5
MAX_STEERING_AGE_S = 2.0
COMMAND_PARAMETERS = 7

Report = Callable[[RequestOutcome], None]


def command_long(address: tuple[int, int], command: int, *parameters: float) -> Message:
    zeros = [0.0] * (COMMAND_PARAMETERS - len(parameters))
    return mav.MAVLink_command_long_message(*address, command, 0, *parameters, *zeros)


def set_px4_integer(address: tuple[int, int], name: str, value: int) -> Message:
    """PX4 takes an integer's four bytes in the float field."""
    (as_float,) = struct.unpack("<f", struct.pack("<i", value))
    return mav.MAVLink_param_set_message(*address, name.encode(), as_float, mav.MAV_PARAM_TYPE_INT32)


def outcome(request: Request, now_s: float, refusal: str | None) -> RequestOutcome:
    return RequestOutcome(now_s, type(request).__name__, refusal is None, refusal or "")


@dataclass(frozen=True, slots=True)
class Command:
    request: Request
    message: Message
    then: "Command | None" = None  # sent once this one is accepted
    fallback: "Command | None" = None  # sent instead to firmware that lacks this one

    @property
    def key(self) -> int | bytes:
        """The fields by which an answer is matched to its command."""
        is_parameter = self.message.id == mav.MAVLINK_MSG_ID_PARAM_SET
        return self.message.param_id.encode() if is_parameter else self.message.command

    @property
    def name(self) -> str:
        key = self.key
        return key.decode() if isinstance(key, bytes) else enum_name("MAV_CMD", key)

    def is_stale(self, now_s: float) -> bool:
        return isinstance(self.request, Steering) and now_s - self.request.based_on_s > MAX_STEERING_AGE_S


@dataclass(slots=True)
class _Slot:
    newest: Command
    in_flight: Command | None = None
    attempts: int = 0
    sent_s: float = -math.inf


class Commands:
    """One command of each kind is in flight. A newer one replaces it at the next answer or retry."""

    def __init__(self, report: Report) -> None:
        self.accepted: set[int | bytes] = set()  # the kinds whose latest command was accepted
        self._unsupported: set[int | bytes] = set()
        self._report = report
        self._slots: dict[int | bytes, _Slot] = {}

    @property
    def busy(self) -> bool:
        return bool(self._slots)

    def put(self, command: Command) -> None:
        """A replaced steering command keeps its count of attempts, or silence would never be reported."""
        if command.fallback and command.key in self._unsupported:
            command = command.fallback
        slot = self._slots.setdefault(command.key, _Slot(command))
        same = replace(slot.newest.request, based_on_s=command.request.based_on_s) == command.request
        if same and slot.in_flight and not isinstance(command.request, Steering):
            return
        if not isinstance(command.request, Steering):
            slot.attempts = 0
        slot.newest = command
        self.accepted.discard(command.key)

    def withdraw(self, kind: type[Request], only: Callable[[Any], bool] = lambda _: True) -> list[Request]:
        """Send no more of these. Returns the requests that had no answer yet."""
        waiting = ((key, slot.newest.request) for key, slot in self._slots.items())
        keys = [key for key, request in waiting if isinstance(request, kind) and only(request)]
        return list(dict.fromkeys(self._slots.pop(key).newest.request for key in keys))

    def poll(self, now_s: float, mode_is_fresh: bool) -> list[Message]:
        """A change of mode would undo the pilot's own, so it is sent only straight after a heartbeat."""
        messages = []
        for key, slot in list(self._slots.items()):
            if now_s - slot.sent_s < RETRY_S:
                continue
            command = slot.newest
            if slot.attempts >= ATTEMPTS or command.is_stale(now_s):
                del self._slots[key]
                self._report(outcome(command.request, now_s, f"{command.name}: no answer"))
                continue
            if isinstance(command.request, Land | LeaveLandMode) and not mode_is_fresh:
                continue
            if command.message.id == mav.MAVLINK_MSG_ID_COMMAND_LONG:
                command.message.confirmation = slot.attempts if command is slot.in_flight else 0
            slot.in_flight, slot.attempts, slot.sent_s = command, slot.attempts + 1, now_s
            messages.append(command.message)
        return messages

    def on_ack(self, ack: Message, now_s: float) -> None:
        accepted = ack.result in (mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_IN_PROGRESS)
        slot = self._slots.get(ack.command)
        if slot and ack.result == mav.MAV_RESULT_TEMPORARILY_REJECTED and slot.attempts < ATTEMPTS:
            return
        if slot and slot.newest.fallback and ack.result == mav.MAV_RESULT_UNSUPPORTED:
            self._unsupported.add(ack.command)
            self.put(self._slots.pop(ack.command).newest)
            return
        self._answered(ack.command, None if accepted else enum_name("MAV_RESULT", ack.result), now_s)

    def on_parameter(self, value: Message, now_s: float) -> None:
        """A different value may be the answer to someone else's read, so only our own value counts."""
        name = value.param_id.partition(b"\0")[0]
        slot = self._slots.get(name)
        if slot and slot.in_flight and slot.in_flight.message.param_value == value.param_value:
            self._answered(name, None, now_s)

    def _answered(self, key: int | bytes, refusal: str | None, now_s: float) -> None:
        slot = self._slots.get(key)
        if slot is None or slot.in_flight is None:
            return
        command = slot.in_flight
        del self._slots[key]
        if refusal is None:
            self.accepted.add(key)
        if slot.newest is not command:
            self.put(slot.newest)
            if not isinstance(command.request, Steering):
                return  # its answer would be taken for the newer one's
        if refusal is None and command.then:
            self.put(command.then)
        else:
            self._report(outcome(command.request, now_s, refusal and f"{command.name}: {refusal}"))
