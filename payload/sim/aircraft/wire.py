"""MAVLink bytes between the simulated parties, and the delay and loss that they meet."""

import random
from collections import deque

from payload.adapters.mavlink.dialect import Message, mav
from payload.sim.scenario import Radio

MAX_IN_FLIGHT = 20_000


class Channel:
    """One direction of a link. Packets are late or lost, but never overtake each other."""

    def __init__(self, radio: Radio, rng: random.Random) -> None:
        self._radio, self._rng = radio, rng
        self._in_flight: deque[tuple[float, bytes]] = deque()
        self._last_arrival_s = 0.0
        self.cut = False

    def change(self, radio: Radio) -> None:
        """Its delay and loss from now on."""
        self._radio = radio

    def send(self, packet: bytes, t_s: float) -> None:
        radio = self._radio
        if (
            self.cut
            or len(self._in_flight) >= MAX_IN_FLIGHT
            or (radio.loss and self._rng.random() < radio.loss)
        ):
            return
        delay_s = radio.latency_s + radio.jitter_s * self._rng.expovariate(1.0)
        self._last_arrival_s = max(self._last_arrival_s, t_s + delay_s)
        self._in_flight.append((self._last_arrival_s, packet))

    def arrivals(self, until_s: float) -> list[tuple[float, bytes]]:
        """The packets that have arrived since the last call, each with its time."""
        arrived = []
        while self._in_flight and self._in_flight[0][0] <= until_s:
            arrived.append(self._in_flight.popleft())
        return arrived


class SimPort:
    """One MAVLink component's end of a channel. It uses pymavlink's own packer and parser."""

    def __init__(self, system: int, component: int, channel: Channel) -> None:
        self.system, self.component = system, component
        self._channel = channel
        self._mavlink = mav.MAVLink(None, system, component)
        self._mavlink.robust_parsing = True

    def send(self, message: Message, t_s: float) -> None:
        self._channel.send(message.pack(self._mavlink), t_s)
        self._mavlink.seq = (self._mavlink.seq + 1) % 256

    def parse(self, data: bytes) -> list[Message]:
        return [message for message in self._mavlink.parse_buffer(data) or () if message.get_msgId() >= 0]

    def is_addressee(self, message: Message) -> bool:
        to_system, to_component = (
            getattr(message, "target_system", 0),
            getattr(message, "target_component", 0),
        )
        return to_system in (0, self.system) and to_component in (0, self.component)
