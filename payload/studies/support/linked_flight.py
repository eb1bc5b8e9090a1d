"""A simulated flight and a monitor's station, joined by a radio that carries telemetry too."""

from collections import deque
from collections.abc import Callable

from payload.adapters.mavlink.framing import Framer, Packet
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.station import Station
from payload.records.step import StepResult
from payload.sim.flight import Flight
from payload.sim.tap import Tap
from payload.studies.support.telemetry_radio import TelemetryRadio


class LinkedFlight:
    def __init__(
        self,
        flight: Flight,
        radio: TelemetryRadio,
        telemetry_bytes_per_s: int,
        station: Station | None = None,
    ) -> None:
        """The autopilot's packets are repeated or left out, so as to take this much of the radio."""
        self.flight, self.radio, self.station = flight, radio, station or Station(monitor_id=1)
        self.from_payload: list[Packet] = []  # in the last step
        self._tap, self._bytes_per_s = Tap(flight), telemetry_bytes_per_s
        self._telemetry, self._telemetry_bytes = deque[bytes](maxlen=50), 0

    @property
    def aircraft(self) -> MonitoredAircraft:
        return self.station.fleet[self.flight.scenario.aircraft.system_id]

    def step(self, change: Callable[[StepResult], StepResult] = lambda result: result) -> StepResult:
        """The monitor is told of the step as `change` leaves it."""
        flight, radio, station, telemetry = self.flight, self.radio, self.station, self._telemetry
        tapped = self._tap.step(radio.arrivals(flight.now_s, down=False))
        result, now_s = tapped.result, flight.now_s
        self._tap.tell(change(result))
        telemetry.extend(tapped.from_autopilot)
        while telemetry and self._telemetry_bytes < self._bytes_per_s * now_s:
            telemetry.rotate()
            self._telemetry_bytes += len(telemetry[0])
            radio.send(telemetry[0], now_s, down=True)
        self.from_payload = Framer().feed(b"".join(tapped.from_payload))
        for packet in self.from_payload:
            radio.send(packet.raw, now_s, down=True)
        station.hear(Framer().feed(b"".join(radio.arrivals(now_s, down=True))), now_s)
        for outgoing in station.poll(now_s):
            radio.send(outgoing.data, now_s, down=False)
        return result

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        end_s = self.flight.now_s + seconds
        while self.flight.now_s < end_s and not until():
            self.step()
