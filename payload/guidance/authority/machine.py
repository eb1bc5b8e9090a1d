"""Turns telemetry, orders and the tasks' proposals into the events of the tables in `states`."""

import math

from payload.guidance.authority.autopilot_status import AutopilotStatus
from payload.guidance.authority.link_monitor import LinkMonitor
from payload.guidance.authority.order_age import OrderAge
from payload.guidance.authority.source import SourceSelector
from payload.guidance.authority.states import IN_TASK, PAYLOAD_STEERS, TRANSITIONS, CommandEvent, InCommand
from payload.records.requests import (
    ABOUT_TASK,
    Cancel,
    GoTo,
    Land,
    LeaveLandMode,
    Request,
    Severity,
    StatusText,
    Steering,
    TakeOff,
)
from payload.records.step import VehicleState
from payload.records.telemetry import FenceStatus, ForeignTarget, Heartbeat, RequestOutcome, Telemetry
from payload.settings import Settings

MODE_CHANGE_S = 0.5  # by when an accepted change of mode shows in the heartbeat
TIME_LIMITS_S = {InCommand.LAND_WITHDRAWN: 1.0, InCommand.LEAVING_LAND: 2.5}
TAKEOVERS, CAUSE_FOLLOWS_S = (InCommand.PILOT, InCommand.FAILSAFE), 2.0
STOP_WATCH_S = 4.0  # longer than a copter's motors take to spool up
STOP_CHECK_S, STOP_TRIES = 2.0, 3
AT_REST_M_S, SLOWING_M_S = 1.0, 0.3


class AuthorityMachine:
    """Nothing else changes who is in command. What a change must send is collected by `take_requests`."""

    def __init__(self, settings: Settings) -> None:
        self.state = InCommand.UNKNOWN
        self.reason = "the autopilot has not been heard"  # for the last change, in the operator's words
        self.source, self.orders = SourceSelector(), OrderAge()
        self.autopilot = AutopilotStatus(settings.vehicle.kind)
        self._link = LinkMonitor(settings.link.timesync_hz)
        self._is_copter = settings.vehicle.kind == "copter"
        self._entered_s = -math.inf
        self._land_accepted_s = math.inf
        self._last_sent: Steering | None = None
        self._stop_checked_s, self._stop_speed_m_s, self._stops = -math.inf, math.inf, 0
        self._requests: list[Request] = []

    @property
    def task_in_command(self) -> bool:
        return self.state in IN_TASK

    def take_requests(self) -> list[Request]:
        requests, self._requests = self._requests, []
        return requests

    def hear(self, record: Telemetry) -> None:
        self.autopilot.hear(record)
        self._link.hear(record)
        now_s = record.received_s
        self._requests += self.source.hear(record, now_s)
        match record:
            case Heartbeat() | FenceStatus():
                # LAND was accepted, so if the heartbeat does not show it, the pilot has left it already.
                if isinstance(record, Heartbeat) and now_s - self._land_accepted_s > MODE_CHANGE_S:
                    self._fire(CommandEvent.LAND_MODE, now_s)
                self.judge(now_s)
            case RequestOutcome(request=Land.__name__, accepted=True) if self.state is InCommand.LAND_ASKED:
                self._land_accepted_s = min(self._land_accepted_s, now_s)
            case ForeignTarget(overwritten=False):
                self._fire(CommandEvent.FOREIGN_TARGET, now_s, "the autopilot got a new target")
            case ForeignTarget() if self.state in (InCommand.STATION, InCommand.FAILSAFE):
                # Our last setpoint crossed with it on the link, so we undo that.
                self._requests.append(GoTo(now_s, record.lat_deg, record.lon_deg, record.alt_amsl_m))

    def hear_restart(self, now_s: float) -> None:
        self._link.hear_restart(now_s)
        self.autopilot.forget_breaches()

    def judge(self, now_s: float) -> None:
        """Fire the event for what the autopilot reports now."""
        heartbeat = self.autopilot.heartbeat
        if heartbeat is None:
            return
        if problem := self._link.problem(heartbeat, now_s):
            self._fire(CommandEvent.LINK_BAD, now_s, problem)
        elif failsafe := self.autopilot.failsafe(now_s):
            self._fire(CommandEvent.FAILSAFE, now_s, failsafe)
        elif heartbeat.in_land_mode or (self.state is InCommand.IN_LAND and not heartbeat.armed):
            # PX4 goes back to its earlier mode when it disarms after a landing.
            self._fire(CommandEvent.LAND_MODE, now_s, f"the mode changed to {heartbeat.mode}")
        else:
            event = CommandEvent.GUIDED_MODE if heartbeat.guided else CommandEvent.OTHER_MODE
            self._fire(event, now_s, f"the mode changed to {heartbeat.mode}")

    def step(self, now_s: float, vehicle: VehicleState | None) -> None:
        self.judge(now_s)
        if self.state is InCommand.STOPPING:
            self._watch_stop(now_s, vehicle)
        elif now_s - self._entered_s > TIME_LIMITS_S.get(self.state, math.inf):
            self._fire(CommandEvent.DONE, now_s, "the autopilot stayed in LAND")

    def start_refusal(self) -> str | None:
        if self.task_in_command or (self.state, CommandEvent.START) in TRANSITIONS:
            return self.autopilot.misfit()
        return "switch to GUIDED or OFFBOARD first" if self.state is InCommand.PILOT else self.reason

    def start_task(self, now_s: float) -> None:
        self._fire(CommandEvent.START, now_s)

    def end_task(self, now_s: float, reason: str) -> bool:
        """False if no task was in command."""
        return self._fire(CommandEvent.TASK_OVER, now_s, reason)

    def stop_aircraft(self, now_s: float) -> bool:
        """For a pause or an abort. False if the aircraft is not the payload's to stop."""
        if self.state in PAYLOAD_STEERS:
            self._cancel(now_s, stop=True)
            return True
        return self._fire(CommandEvent.STOP, now_s)

    def hear_proposal(self, request: Steering, now_s: float) -> None:
        """From the task in command, before the gate has judged it."""
        if not isinstance(request, Land):
            self._fire(CommandEvent.GO_AROUND, now_s)

    def hear_sent(self, request: Steering, now_s: float) -> None:
        self._last_sent = request
        if isinstance(request, Land):
            self._fire(CommandEvent.ASK_LAND, now_s)

    def _fire(self, event: CommandEvent, now_s: float, reason: str = "") -> bool:
        before, state = self.state, TRANSITIONS.get((self.state, event), self.state)
        if event in (CommandEvent.LINK_BAD, CommandEvent.FAILSAFE) or state is not before:
            self.reason = reason
        if state is before:
            return False
        if before is InCommand.STATION and state in TAKEOVERS and now_s - self._entered_s < CAUSE_FOLLOWS_S:
            # A fence's return or a change of mode can show first as a new target, so its cause is named now.
            self._requests.append(StatusText(now_s, reason[0].upper() + reason[1:], Severity.WARNING))
        self.state, self._entered_s, self._land_accepted_s = state, now_s, math.inf
        if state is InCommand.STOPPING:
            self._stop_checked_s, self._stop_speed_m_s, self._stops = now_s, math.inf, 1
            # A velocity has lapsed during an outage, but the autopilot keeps a point for ever.
            is_kept = isinstance(self._last_sent, GoTo | TakeOff)
            self._cancel(now_s, stop=before is not InCommand.CUT_OFF or is_kept)
        elif state is InCommand.LEAVING_LAND:
            self._requests.append(LeaveLandMode(now_s))
        elif state not in IN_TASK and state is not InCommand.NOBODY:
            self.orders.supersede(now_s)
        if before in PAYLOAD_STEERS and state not in PAYLOAD_STEERS and event is not CommandEvent.DONE:
            # A copter's failsafes leave GUIDED when they act, so one that is still in it needs stopping.
            # A plane may be on its fence's return, which any target of ours would replace.
            self._cancel(now_s, stop=self._is_copter and state in (InCommand.FAILSAFE, InCommand.CUT_OFF))
        return True

    def _cancel(self, now_s: float, stop: bool) -> None:
        self._requests.append(Cancel(now_s, stop and self.autopilot.is_armed))

    def _watch_stop(self, now_s: float, vehicle: VehicleState | None) -> None:
        """Setpoints are not acknowledged, so the stop is repeated unless the copter is seen to obey."""
        if now_s - self._stop_checked_s < STOP_CHECK_S:
            return
        speed_m_s = math.hypot(*vehicle.velocity_ned_m_s) if vehicle and self._is_copter else 0.0
        is_slowing = speed_m_s < self._stop_speed_m_s - SLOWING_M_S
        self._stop_checked_s, self._stop_speed_m_s = now_s, speed_m_s
        if speed_m_s < AT_REST_M_S:
            if now_s - self._entered_s >= STOP_WATCH_S:
                self._report_take_off(now_s, vehicle)
                self._fire(CommandEvent.DONE, now_s)
        elif not is_slowing and self._stops < STOP_TRIES:
            self._stops += 1
            self._cancel(now_s, stop=True)
        elif not is_slowing:
            self._requests.append(
                StatusText(now_s, "The aircraft did not stop: take control", Severity.ERROR)
            )
            self._fire(CommandEvent.DONE, now_s)

    def _report_take_off(self, now_s: float, vehicle: VehicleState | None) -> None:
        """Only now is it known whether a cancelled take-off left the ground."""
        was_taking_off, self._last_sent = isinstance(self._last_sent, TakeOff), None
        if was_taking_off and vehicle is not None:
            height_m = vehicle.alt_amsl_m - vehicle.home_alt_amsl_m
            where = f"hovering {height_m:.0f} m above home" if self.autopilot.is_flying else "on the ground"
            self._requests.append(
                StatusText(now_s, f"Take-off stopped: {where}", Severity.WARNING, ABOUT_TASK)
            )
