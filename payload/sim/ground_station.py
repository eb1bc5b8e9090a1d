"""The simulated operator, whose orders reach the payload as a ground station's do."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.telemetry import Order
from payload.sim.aircraft.wire import Channel, SimPort

SYSTEM_ID = 255
RETRY_S, TRIES = 1.0, 5
MAX_KEPT = 1000
CHUNK_LETTERS = 50


@dataclass
class _Pending:
    order: Order
    target_id: int
    tries: int = 0
    sent_s: float = -RETRY_S
    given_boot_s: float = 0.0


class GroundStation:
    """Sends one order at a time, again and again until it is acknowledged."""

    def __init__(
        self, to_payload: Channel, system_id: int, boot_s: Callable[[float], float] | None = None
    ) -> None:
        """With `boot_s`, the autopilot's clock at a time, it stamps its orders as the monitor does."""
        self._boot_s = boot_s
        self._port = SimPort(SYSTEM_ID, mav.MAV_COMP_ID_MISSIONPLANNER, to_payload)
        self._payload = (system_id, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._pending: deque[_Pending] = deque(maxlen=MAX_KEPT)
        self.answers: deque[tuple[Order, bool | None]] = deque(maxlen=MAX_KEPT)  # None: never answered
        self.texts: deque[str] = deque(maxlen=MAX_KEPT)
        self._begun = ""  # of a text that comes in chunks

    def order(self, order: Order, target_id: int) -> None:
        self._pending.append(_Pending(order, target_id))

    def tick(self, t_s: float) -> None:
        if not self._pending or t_s - (first := self._pending[0]).sent_s < RETRY_S:
            return
        if first.tries == TRIES:
            self.answers.append((self._pending.popleft().order, None))
            return
        if self._boot_s and not first.tries:
            first.given_boot_s = self._boot_s(t_s)
        parameters = (first.order.value, first.target_id, first.given_boot_s, 0, 0, 0, 0)
        command = mav.MAVLink_command_long_message(
            *self._payload, mav.MAV_CMD_USER_1, first.tries, *parameters
        )
        self._port.send(command, t_s)
        first.tries, first.sent_s = first.tries + 1, t_s

    def hear(self, message: Message) -> None:
        kind = message.get_type()
        awaited = self._pending and self._pending[0].tries and self._port.is_addressee(message)
        if kind == "STATUSTEXT":
            self._hear_text(message)
        elif kind == "COMMAND_ACK" and message.command == mav.MAV_CMD_USER_1 and awaited:
            accepted = message.result == mav.MAV_RESULT_ACCEPTED
            self.answers.append((self._pending.popleft().order, accepted))

    def _hear_text(self, message: Message) -> None:
        """A text whose last chunk was lost is shown when the next begins."""
        if self._begun and not message.chunk_seq:
            self.texts.append(self._begun)
        text = (self._begun if message.chunk_seq else "") + message.text
        self._begun = text if message.id and len(message.text) == CHUNK_LETTERS else ""
        if not self._begun:
            self.texts.append(text)
