"""What passes between a simulated flight and its telemetry radio."""

from collections.abc import Iterable
from dataclasses import dataclass

from payload.records.step import StepResult
from payload.sim.flight import Flight

SYSTEM_BYTE = 5  # of a MAVLink 2 packet


@dataclass(frozen=True, slots=True)
class Tapped:
    result: StepResult
    from_autopilot: list[bytes]
    from_payload: list[bytes]


class Tap:
    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._heard: list[bytes] = []
        flight.sim.vehicle.listeners.append(lambda message: self._heard.append(bytes(message.get_msgbuf())))

    def step(self, from_ground: Iterable[bytes]) -> Tapped:
        flight = self._flight
        for data in from_ground:
            flight.sim.vehicle.downlink.send(data, flight.now_s)
        self._heard = []
        result = flight.step()
        own_id = flight.scenario.aircraft.system_id
        return Tapped(
            result, [data for _, data in flight.arrivals if data[SYSTEM_BYTE] == own_id], self._heard
        )

    def tell(self, result: StepResult) -> None:
        """Give a step to the downlink, as the service does."""
        flight = self._flight
        if flight.payload_stepped:
            flight.session.submit([flight.desk.summary(flight.frame, result)], result.now_s)
