"""Flies a whole flight in real time, with a radio that a monitor can open as a serial port."""

import threading
import time

from payload.adapters.mavlink.encoder import Interval
from payload.records.health import Health
from payload.records.requests import HealthReport
from payload.records.step import StepResult
from payload.sim.flight import Flight, Hook
from payload.sim.live.connection import Pty
from payload.sim.tap import Tap


class WatchedFlight:
    """It flies on past the scenario's end, and the hook's, until it is closed."""

    def __init__(self, flight: Flight, hook: Hook | None = None) -> None:
        self._hook = hook
        self._flight, self._tap, self._radio = flight, Tap(flight), Pty(None)
        self.url = str(self._radio.path)
        self._stop = threading.Event()
        self._health_ticker = Interval(1.0)
        self._counted_s, self._steps, self._frames = time.monotonic(), 0, 0
        flight.pipeline.warm_up()
        self._thread = threading.Thread(target=self._fly, name="flight", daemon=True)
        self._thread.start()

    def _fly(self) -> None:
        """A computer that cannot keep up flies slowly, and does not hurry afterwards."""
        flight, due_s = self._flight, time.monotonic()
        while not self._stop.wait(max(due_s - time.monotonic(), 0.001)):
            due_s = max(due_s, time.monotonic() - 1) + 1 / flight.settings.loop.rate_hz
            tapped = self._tap.step(self._radio.read(0))
            for packet in (*tapped.from_autopilot, *tapped.from_payload):
                self._radio.write(packet)
            flight.session.submit(self._health(tapped.result), flight.now_s)
            self._tap.tell(tapped.result)
            if self._hook:
                self._hook(flight, tapped.result)

    def _health(self, result: StepResult) -> list[HealthReport]:
        self._steps, self._frames = self._steps + 1, self._frames + (self._flight.frame is not None)
        if not self._health_ticker.due(result.now_s):
            return []
        elapsed_s, self._counted_s = time.monotonic() - self._counted_s, time.monotonic()
        health = Health(
            result.now_s,
            loop_hz=self._steps / elapsed_s,
            camera_fps=self._frames / elapsed_s,
            data_age_s=result.now_s - result.vehicle.measured_s if result.vehicle else None,
        )
        self._steps = self._frames = 0
        return [HealthReport(result.now_s, health)]

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._radio.close()
