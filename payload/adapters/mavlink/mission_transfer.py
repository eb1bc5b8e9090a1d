"""MAVLink's mission protocol, with no I/O and no clock.

Each procedure is a generator: it yields what to send and what to wait for, and is resumed with the reply.
"""

import contextlib
import math
from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.dialect import Message, enum_name, mav
from payload.adapters.mavlink.framing import Packet
from payload.adapters.mavlink.mission import MAX_ITEMS, Mission, first_difference, from_messages, to_messages

COUNT, ITEM, ACK = (
    mav.MAVLINK_MSG_ID_MISSION_COUNT,
    mav.MAVLINK_MSG_ID_MISSION_ITEM_INT,
    mav.MAVLINK_MSG_ID_MISSION_ACK,
)
REQUESTS = (mav.MAVLINK_MSG_ID_MISSION_REQUEST, mav.MAVLINK_MSG_ID_MISSION_REQUEST_INT)
MISSION_MESSAGES = frozenset({COUNT, ITEM, ACK, *REQUESTS})
FIRST_RETRY_S, ITEM_RETRY_S = 1.5, 0.5
PATIENCE_S = 7.5
MOST_REQUESTS_AN_ITEM = 20
RESTORE_ATTEMPTS = 4
FLYING_A_MISSION = ("AUTO", "AUTO_RTL", "MISSION")


class MissionError(Exception):
    pass


class Cancelled(Exception):
    """Not a MissionError, since some steps ignore those."""


@dataclass(frozen=True, slots=True)
class Reply:
    message_id: int
    fields: Message


@dataclass(frozen=True, slots=True)
class Ask:
    message: Message
    wants: Callable[[Reply], bool] | None  # None: send it and go on
    retry_s: float = ITEM_RETRY_S


Result = TypeVar("Result")
Procedure: TypeAlias = Generator[Ask | Future[Path], Any, Result]
Save: TypeAlias = Callable[[Mission], Future[Path]]


def _is_refusal(reply: Reply) -> bool:
    """A wrong sequence number only means that one of our retries was not needed."""
    harmless = (mav.MAV_MISSION_ACCEPTED, mav.MAV_MISSION_INVALID_SEQUENCE)
    return reply.message_id == ACK and reply.fields.type not in harmless


def _unless_refused(reply: Reply) -> Message:
    if _is_refusal(reply):
        raise MissionError(f"the autopilot answered '{enum_name('MAV_MISSION_RESULT', reply.fields.type)}'")
    return reply.fields


def download(aircraft: AircraftFacts) -> Procedure[Mission]:
    address = aircraft.address
    # A refusal here may be a late one from the transfer before, so only the count ends the wait.
    reply = yield Ask(
        mav.MAVLink_mission_request_list_message(*address), lambda r: r.message_id == COUNT, FIRST_RETRY_S
    )
    if reply.fields.count > MAX_ITEMS + 1:
        raise MissionError(f"the mission has more than the limit of {MAX_ITEMS} items")
    items: list[Message] = []
    while len(items) < reply.fields.count:
        item = yield Ask(
            mav.MAVLink_mission_request_int_message(*address, len(items)),
            lambda r: (r.message_id == ITEM and r.fields.seq == len(items)) or _is_refusal(r),
        )
        items.append(_unless_refused(item))
    yield Ask(mav.MAVLink_mission_ack_message(*address, mav.MAV_MISSION_ACCEPTED), None)
    return from_messages(items, aircraft.autopilot)


def _upload(mission: Mission, aircraft: AircraftFacts) -> Procedure[None]:
    items = to_messages(mission, aircraft.autopilot, aircraft.address)

    def is_request(reply: Reply) -> bool:
        return (reply.message_id in REQUESTS and reply.fields.seq < len(items)) or _is_refusal(reply)

    def is_end(reply: Reply) -> bool:
        return is_request(reply) or (
            reply.message_id == ACK and reply.fields.type == mav.MAV_MISSION_ACCEPTED
        )

    ask = Ask(mav.MAVLink_mission_count_message(*aircraft.address, len(items)), is_request, FIRST_RETRY_S)
    number = -1
    for _ in range(MOST_REQUESTS_AN_ITEM * (len(items) + 1)):
        if number == len(items) - 1:
            # If the last answer is lost, ArduPilot calls the retry an error. Reading back decides.
            with contextlib.suppress(MissionError):
                reply = yield Ask(ask.message, is_end, ask.retry_s)
                if reply.message_id in REQUESTS:
                    number = reply.fields.seq
                    ask = Ask(items[number], is_request)
                    continue
            return
        number = _unless_refused((yield ask)).seq
        ask = Ask(items[number], is_request)
    raise MissionError("the autopilot keeps asking for the same items")


def _upload_and_verify(mission: Mission, aircraft: AircraftFacts) -> Procedure[None]:
    yield from _upload(mission, aircraft)
    if difference := first_difference(mission, (yield from download(aircraft))):
        raise MissionError(difference)


def replace_mission(mission: Mission, aircraft: AircraftFacts, save: Save | None) -> Procedure[Path | None]:
    """Returns where the old mission is saved. Nothing is uploaded until it is."""
    _refuse_in_auto(aircraft)
    old = yield from download(aircraft)
    path = (yield save(old)) if save and old.items else None
    _refuse_in_auto(aircraft)
    try:
        yield from _upload_and_verify(mission, aircraft)
    except (MissionError, Cancelled) as error:
        if isinstance(error, Cancelled):
            yield Ask(
                mav.MAVLink_mission_ack_message(*aircraft.address, mav.MAV_MISSION_OPERATION_CANCELLED), None
            )
        for _ in range(RESTORE_ATTEMPTS):
            with contextlib.suppress(MissionError, Cancelled):
                yield from _upload_and_verify(old, aircraft)
                break
        else:
            where = f"; upload it from {path}" if path else ""
            raise MissionError(f"{error}, and the earlier mission could NOT be put back{where}") from error
        raise MissionError(f"{error}; the earlier mission is back in place") from error
    return path


def _refuse_in_auto(aircraft: AircraftFacts) -> None:
    if aircraft.heartbeat and aircraft.heartbeat.armed and aircraft.heartbeat.mode in FLYING_A_MISSION:
        raise MissionError("the aircraft is flying its mission; leave that mode first")


class Transfer:
    """Runs one procedure to its `result` or `error`, repeating each question until it is answered."""

    def __init__(self, procedure: Procedure[Any], own_address: tuple[int, int], now_s: float) -> None:
        self.done = False
        self.result: Any = None
        self.error: str | None = None
        self._procedure, self._own_address = procedure, own_address
        self._waits_for: Ask | Future[Path] | None = None
        self._since_s, self._sent_s = now_s, -math.inf
        self._is_cancelled = False
        self._resume(None, now_s)

    def cancel(self, now_s: float) -> None:
        """An upload that is cut short leaves a mixture of two missions, so the old one is then restored."""
        if not (self.done or self._is_cancelled):
            self._is_cancelled = True
            self._resume(Cancelled("it was cancelled"), now_s)

    def on_packet(self, packet: Packet, now_s: float) -> None:
        """Takes the autopilot's MISSION_MESSAGES, and ignores those for a ground station or about fences."""
        ask, fields = self._waits_for, packet.unpack()
        system, component = self._own_address
        is_ours = fields.target_system in (0, system) and fields.target_component in (0, component)
        reply = Reply(packet.message_id, fields)
        if not is_ours or fields.mission_type != mav.MAV_MISSION_TYPE_MISSION:
            return
        if isinstance(ask, Ask) and ask.wants and ask.wants(reply):
            self._resume(reply, now_s)

    def poll(self, now_s: float) -> list[Message]:
        step = self._waits_for
        if isinstance(step, Future) and step.done():
            failure = step.exception()
            self._resume(
                MissionError(f"the old mission was not saved: {failure}") if failure else step.result(), now_s
            )
        elif step and now_s - self._since_s > PATIENCE_S:
            silent = "the disk" if isinstance(step, Future) else "the autopilot"
            self._resume(MissionError(f"no answer from {silent}"), now_s)
        elif isinstance(step, Ask) and now_s - self._sent_s >= step.retry_s:
            self._sent_s = now_s
            if step.wants is None:
                self._resume(None, now_s)
            return [step.message]
        return []

    def _resume(self, value: Any, now_s: float) -> None:
        self._waits_for, self._since_s, self._sent_s = None, now_s, -math.inf
        try:
            is_error = isinstance(value, MissionError | Cancelled)
            self._waits_for = self._procedure.throw(value) if is_error else self._procedure.send(value)
        except StopIteration as end:
            self.done, self.result = True, end.value
        except (MissionError, Cancelled) as error:
            self.done, self.error = True, str(error)
