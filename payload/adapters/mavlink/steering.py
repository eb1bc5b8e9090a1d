"""Keeps the newest steering request, and lets it out only while it is fresh and the pilot allows it."""

import math

from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.commands import MAX_STEERING_AGE_S, Commands, Report, outcome
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.steer_ardupilot import ArduPilotSteering
from payload.adapters.mavlink.steer_px4 import Px4Steering
from payload.records.requests import Cancel, GoTo, Land, LeaveLandMode, Move, Steering, TakeOff, Turn
from payload.records.telemetry import Autopilot
from payload.settings import Settings

LIVE_S = 1.0  # how long a request is acted on without being made again
PLANE_REQUESTS, COPTER_REQUESTS = (GoTo, Turn), (GoTo, Move, TakeOff, Land, LeaveLandMode)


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
        self._taken_over_s = -math.inf

    def live_request(self, now_s: float) -> Steering | None:
        return self._request if now_s <= self._live_until_s else None

    def submit(self, request: Steering, now_s: float) -> None:
        if refusal := self._refusal(request, now_s):
            self._report(outcome(request, now_s, refusal))
            return
        if request.based_on_s <= self._taken_over_s:
            return  # the pipeline made it before it heard of the takeover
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
        if not self._suits_mode(request, now_s):
            mode = "LAND" if isinstance(request, LeaveLandMode) else "GUIDED or OFFBOARD"
            return f"the aircraft is not in {mode}"
        if now_s - request.based_on_s > MAX_STEERING_AGE_S:
            return "it is based on old measurements"
        if not isinstance(request, PLANE_REQUESTS if aircraft.is_plane else COPTER_REQUESTS):
            return f"a {'plane' if aircraft.is_plane else 'copter'} cannot do this"
        return None

    def _suits_mode(self, request: Steering, now_s: float) -> bool:
        aircraft = self._aircraft
        return aircraft.is_in_land(now_s) if isinstance(request, LeaveLandMode) else aircraft.is_guided(now_s)

    def cancel(self, cancel: Cancel, now_s: float) -> None:
        """Leaving LAND is itself a way of stopping, and so is a plane's circle."""
        kept = GoTo if self._aircraft.is_plane else LeaveLandMode
        if cancel.stop and isinstance(self._request, kept) and not self._aircraft.may_be_hovering:
            return
        self._drop()
        stop = Move(now_s, (0.0, 0.0, 0.0))
        if cancel.stop and cancel.based_on_s > self._taken_over_s and not self._refusal(stop, now_s):
            self.submit(stop, now_s)

    def yield_to_target(self, now_s: float) -> None:
        self._drop()
        self._taken_over_s = now_s

    def check_mode(self, now_s: float) -> None:
        """Called at each heartbeat, so that even a brief change of mode by the pilot cancels the steering."""
        request, aircraft = self._request, self._aircraft
        if request is None or self._suits_mode(request, now_s):
            return
        if aircraft.heartbeat is None or not aircraft.is_connected(now_s):
            self.release("no heartbeat from the autopilot", now_s)
        elif aircraft.is_guided(now_s) or (aircraft.is_in_land(now_s) and isinstance(request, Land)):
            self.release(None, now_s)  # it is the mode that was asked for
        else:
            self.release(f"the mode changed to {aircraft.heartbeat.mode}", now_s)
            self._taken_over_s = aircraft.heartbeat.received_s

    def release(self, refusal: str | None, now_s: float) -> None:
        for request in self._commands.withdraw(Steering):
            self._report(outcome(request, now_s, refusal))
        self._drop()

    def _drop(self) -> None:
        self._commands.withdraw(Steering)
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
