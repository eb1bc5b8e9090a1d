"""An operator whose orders cross a radio that loses, delays and reorders them."""

import heapq
import random
from dataclasses import dataclass, field

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.orders import ORDER_COMMAND, answer_tag
from payload.records.telemetry import Order
from payload.sim.aircraft.vehicle import SimVehicle

RETRY_S, TRIES = 0.6, 7
LOSS = 0.25
# Without a stamp, a first copy that is very late cannot be told from a new order.
DELAYS_S = {True: (0.0, 0.0, 0.0, 0.5, 1.5, 4.0, 9.0), False: (0.0, 0.0, 0.0, 0.5, 1.5)}


@dataclass(eq=False)
class Click:
    """One thing that the operator, or the pilot on the switch, really did."""

    order: Order
    given_s: float
    is_stamped: bool = True
    delivered_s: float | None = None  # when its first copy reached the payload
    tries: int = field(default=0, repr=False)
    sent_s: float = field(default=-RETRY_S, repr=False)


class Operator:
    """Repeats the latest order until it is answered. Without stamps it is the released monitor."""

    def __init__(self, vehicle: SimVehicle, rng: random.Random, stamps: bool) -> None:
        self._vehicle, self._rng, self._stamps = vehicle, rng, stamps
        self._mavlink = mav.MAVLink(None, 255, mav.MAV_COMP_ID_MISSIONPLANNER)
        self._mavlink.seq = rng.randrange(256)
        self._current: Click | None = None
        self._stamp_s = self._heartbeat_s = 0.0
        self._in_the_air: list[tuple[float, bytes]] = []
        self.clicks: dict[bytes, Click] = {}  # by each packet that carried them

    def give(self, order: Order, now_s: float) -> None:
        self._current = Click(order, now_s, self._stamps)
        self._stamp_s = self._vehicle.boot_s(now_s) if self._stamps else 0.0

    def hear_answer(self, tag: int) -> None:
        if self._current and self._current.tries and tag == answer_tag(self._current.order, 0):
            self._current = None

    def _pack(self, message: Message) -> bytes:
        packet = bytes(message.pack(self._mavlink))
        self._mavlink.seq = (self._mavlink.seq + 1) % 256
        return packet

    def tick(self, now_s: float) -> None:
        click, rng = self._current, self._rng
        if now_s >= self._heartbeat_s:
            self._heartbeat_s += 1.0
            beat = mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0, 3)
            self._vehicle.downlink.send(self._pack(beat), now_s)
        if click and click.tries < TRIES and now_s - click.sent_s >= RETRY_S - 1e-6:
            parameters = (click.order.value, 0, self._stamp_s, 0, 0, 0, 0)
            message = mav.MAVLink_command_long_message(1, 191, ORDER_COMMAND, click.tries, *parameters)
            packet = self._pack(message)
            click.tries, click.sent_s, self.clicks[packet] = click.tries + 1, now_s, click
            if rng.random() > LOSS:
                heapq.heappush(self._in_the_air, (now_s + rng.choice(DELAYS_S[self._stamps]), packet))
        while self._in_the_air and self._in_the_air[0][0] <= now_s:
            self._vehicle.downlink.send(heapq.heappop(self._in_the_air)[1], now_s)
