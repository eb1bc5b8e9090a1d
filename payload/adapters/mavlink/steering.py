"""Keeps the newest steering request, and lets it out only while it is fresh and the pilot allows it."""

from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.commands import MAX_STEERING_AGE_S, Commands, Report, outcome
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.steer_ardupilot import ArduPilotSteering
from payload.adapters.mavlink.steer_px4 import Px4Steering
from payload.records.requests import GoTo, Land, Move, Steering, TakeOff, Turn
from payload.records.telemetry import Autopilot
from payload.settings import Settings

LIVE_S = 1.0  # how long a request is acted on without being made again
PLANE_REQUESTS, COPTER_REQUESTS = (GoTo, Turn), (GoTo, Move, TakeOff, Land)


class SteeringOutput:
    def __init__(
        self, settings: Settings, aircraft: AircraftFacts, commands: Commands, report: Report
    ) -> None:
        self._aircraft, self._commands, self._report = aircraft, commands, report
        self._ardupilot = ArduPilotSteering(settings.vehicle, aircraft, commands)
        self._px4 = Px4Steering(settings.vehicle, aircraft, commands)
        self._offers_offboard = settings.guidance.enabled
        self._request: Steering | None = None
        self._live_until_s = 0.0

    def submit(self, request: Steering, now_s: float) -> None:
        if refusal := self._refusal(request, now_s):
            self._report(outcome(request, now_s, refusal))
            return
        if type(request) is not type(self._request):
            self._commands.withdraw(Steering)
        if type(request) is not type(self._request) or now_s > self._live_until_s:
            self._forget()
        self._request = request
        self._live_until_s = min(now_s + LIVE_S, request.based_on_s + MAX_STEERING_AGE_S)

    def _refusal(self, request: Steering, now_s: float) -> str | None:
        aircraft = self._aircraft
        if not aircraft.is_connected(now_s):
            return "no heartbeat from the autopilot"
        if not aircraft.is_guided(now_s):
            return "the aircraft is not in GUIDED or OFFBOARD"
        if now_s - request.based_on_s > MAX_STEERING_AGE_S:
            return "it is based on old measurements"
        if not isinstance(request, PLANE_REQUESTS if aircraft.is_plane else COPTER_REQUESTS):
            return f"a {'plane' if aircraft.is_plane else 'copter'} cannot do this"
        return None

    def check_mode(self, now_s: float) -> None:
        """Called at each heartbeat, so that leaving the mode counts even if the next is back in it."""
        if self._request is None or self._aircraft.is_guided(now_s):
            return
        beat = self._aircraft.heartbeat
        if beat and self._aircraft.is_connected(now_s):
            self.release(f"the mode is now {beat.mode}", now_s, is_landing=beat.mode == "LAND")
        else:
            self.release("no heartbeat from the autopilot", now_s)

    def release(self, reason: str, now_s: float, is_landing: bool = False) -> None:
        for request in self._commands.withdraw(Steering):
            self._report(
                outcome(request, now_s, None if is_landing and isinstance(request, Land) else reason)
            )
        self._request = None
        self._forget()

    def _forget(self) -> None:
        self._ardupilot.forget()
        self._px4.forget()

    def poll(self, now_s: float) -> list[Message]:
        self.check_mode(now_s)
        is_live = now_s <= self._live_until_s
        if self._aircraft.autopilot is Autopilot.PX4:
            streams = self._request is not None or self._offers_offboard
            return self._px4.poll(self._request, is_live, now_s) if streams else []
        return self._ardupilot.poll(self._request, now_s) if self._request and is_live else []
