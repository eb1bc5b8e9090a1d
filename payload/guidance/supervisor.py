"""Decides which task, if any, may steer: by the setting, the operator's order and the pilot's mode."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from payload.guidance.gate import Authority, Gate, Refusal, loiter_radius_m
from payload.guidance.hand_back import HandBack
from payload.guidance.rc_switch import RcSwitch
from payload.guidance.task import Navigates, Situation, Task
from payload.records.requests import (
    CommandAnswer,
    GoTo,
    Land,
    Move,
    Request,
    Severity,
    StatusText,
    Steering,
    VisionPosition,
)
from payload.records.step import TaskStatus
from payload.records.telemetry import Heartbeat, OperatorCommand, Order, RcChannels, RequestOutcome
from payload.settings import Settings

STARTING_ORDERS = (Order.SEARCH, Order.WATCH, Order.LAND)
VERDICTS = (Order.ACCEPT_TARGET, Order.REJECT_TARGET)
SILENCE_S = 3.0
REFUSAL_PATIENCE_S = 2.0  # a task whose steering is refused for this long is stopped

OnError = Callable[[Exception], None]


@dataclass(slots=True)
class Decisions:
    passed: list[Request] = field(default_factory=list)
    withheld: list[tuple[Request, str]] = field(default_factory=list)


class Supervisor:
    def __init__(
        self, settings: Settings, tasks: Mapping[Order, Task], on_error: OnError | None = None
    ) -> None:
        """`tasks` holds the task that each starting order begins. Without `on_error`, errors are raised."""
        self._settings, self._by_order, self._on_error = settings, tasks, on_error
        self.hand_back = HandBack()
        self._feeder: Task | None = None  # the last to send a vision position
        self._failed: set[Task] = set()
        self._tasks = list(dict.fromkeys(tasks.values()))
        self._gate, self._switch = Gate(settings), RcSwitch(settings.guidance)
        self._ordered: Task | None = None  # the last to be started; it is in charge while it is active
        self._heartbeat: Heartbeat | None = None
        self._boots = 0
        self._failing: set[str] = set()  # kinds of request that the autopilot last turned down
        self._handed_to_land = False
        self._refused_since_s = math.inf

    @property
    def statuses(self) -> tuple[TaskStatus, ...]:
        return tuple(task.status for task in self._tasks)

    @property
    def is_steering(self) -> bool:
        return self._in_charge is not None

    @property
    def _in_charge(self) -> Task | None:
        return self._ordered if self._ordered is not None and self._ordered.active else None

    def step(self, situation: Situation) -> Decisions:
        decisions = Decisions()
        if situation.poses.clock.boots != self._boots:
            self._boots = situation.poses.clock.boots
            self._release("the autopilot restarted", situation, decisions)
        # In order, so that an order given before a mode change ends with it.
        for record in situation.telemetry:
            if isinstance(record, Heartbeat):
                self._hear_mode(record, situation, decisions)
            elif isinstance(record, RequestOutcome):
                decisions.passed += self._hear_outcome(record)
            command = self._switch.hear(record) if isinstance(record, RcChannels) else record
            if isinstance(command, OperatorCommand) and command.order not in VERDICTS:
                decisions.passed += answer(
                    command, self._obey(command, situation, decisions), situation.now_s
                )
        if self._heartbeat is None or situation.now_s - self._heartbeat.received_s > SILENCE_S:
            self._release("the autopilot is silent", situation, decisions)
        for task in tuple(self._tasks):
            with self._surviving(task, situation, decisions):
                self._step_task(task, situation, decisions)
        if situation.now_s - self._refused_since_s > REFUSAL_PATIENCE_S and self._in_charge is not None:
            self._release("the gate refuses its steering", situation, decisions)
            decisions.passed += self._hold(situation)
        self.hand_back.watch(situation.now_s, decisions.passed)
        return decisions

    def finish(self, situation: Situation) -> Decisions:
        """The payload is about to stop: leave the aircraft where it needs nothing more."""
        decisions = Decisions()
        if self._in_charge is not None:
            self._release("the payload is shutting down", situation, decisions)
            decisions.passed += self._hold(situation)
        return decisions

    def _step_task(self, task: Task, situation: Situation, decisions: Decisions) -> None:
        """A task's last step may end it, and what it asks in that step still counts."""
        if self.hand_back.is_undecided and isinstance(task, Navigates) and task.resume_vision(situation):
            self.hand_back.leave_to_task()
        before = self._authority(task)
        requests = task.step(situation)
        after = self._authority(task)
        authority = Authority(before.in_charge, before.may_fly_low or after.may_fly_low)
        self._submit(requests, situation, authority, decisions)
        if any(isinstance(request, VisionPosition) for request in requests):
            self._feeder = task

    @contextlib.contextmanager
    def _surviving(self, task: Task, situation: Situation, decisions: Decisions) -> Iterator[None]:
        """A first error releases the task, which may still have vision to feed. A second ends it for good."""
        was_in_charge = task is self._in_charge
        try:
            yield
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)
            if task in self._failed:
                self._retire(task, situation, decisions)
            else:
                self._failed.add(task)
                self._stop(task, "it met an error", situation, decisions)
            if was_in_charge and self._heartbeat and self._heartbeat.guided:
                decisions.passed += self._hold(situation)

    def _retire(self, task: Task, situation: Situation, decisions: Decisions) -> None:
        self._tasks.remove(task)
        self._ordered = None if self._ordered is task else self._ordered
        if task is self._feeder:
            self.hand_back.begin()
        names = " and ".join(order.name.lower() for order, each in self._by_order.items() if each is task)
        decisions.passed.append(StatusText(situation.now_s, f"No {names} until a restart", Severity.ERROR))

    def _authority(self, task: Task) -> Authority:
        return Authority(task is self._in_charge, task.may_fly_low)

    def _hear_mode(self, heartbeat: Heartbeat, situation: Situation, decisions: Decisions) -> None:
        self._heartbeat = heartbeat
        if not heartbeat.guided and not (self._handed_to_land and heartbeat.mode.endswith("LAND")):
            self._release(f"the mode is now {heartbeat.mode}", situation, decisions)

    def _hear_outcome(self, outcome: RequestOutcome) -> list[Request]:
        """Tell the operator once when a kind of request starts to fail."""
        was_failing = outcome.request in self._failing
        (self._failing.discard if outcome.accepted else self._failing.add)(outcome.request)
        if outcome.accepted or was_failing:
            return []
        return [
            StatusText(outcome.received_s, f"{outcome.request} failed: {outcome.detail}", Severity.WARNING)
        ]

    def _obey(self, command: OperatorCommand, situation: Situation, decisions: Decisions) -> str | None:
        if not self._settings.guidance.enabled:
            return "guidance.enabled is false"
        starts = command.order in STARTING_ORDERS
        task = self._by_order.get(command.order) if starts else self._ordered
        if task is None:
            return "the settings do not provide for it" if starts else "no task has been started"
        if task not in self._tasks:
            return "it has failed; restart the payload"
        if self._in_charge not in (None, task):
            return "another task is running; abort it first"
        if not task.active and not (self._heartbeat and self._heartbeat.guided):
            return "switch to GUIDED or OFFBOARD first"
        was_active = task.active
        refusal: str | None = "it met an error"
        with self._surviving(task, situation, decisions):
            refusal = task.obey(command, situation)
        if refusal is None and not was_active:
            self._ordered, self._handed_to_land, self._refused_since_s = task, False, math.inf
        return refusal

    def _release(self, reason: str, situation: Situation, decisions: Decisions) -> None:
        task, self._refused_since_s = self._in_charge, math.inf
        if task is not None:
            self._stop(task, reason, situation, decisions)

    def _stop(self, task: Task, reason: str, situation: Situation, decisions: Decisions) -> None:
        with self._surviving(task, situation, decisions):
            text = f"{task.status.task} stopped: {reason}"
            decisions.passed.append(StatusText(situation.now_s, text, Severity.WARNING))
            self._submit(task.release(reason, situation), situation, Authority(), decisions)

    def _submit(
        self, requests: Iterable[Request], situation: Situation, authority: Authority, decisions: Decisions
    ) -> None:
        for request in requests:
            refusal = self._gate.check(request, situation, authority)
            if refusal is None:
                decisions.passed.append(request)
                self._handed_to_land |= isinstance(request, Land)
            else:
                decisions.withheld.append((request, refusal.value))
            if isinstance(request, Steering) and authority.in_charge:
                waiting = refusal in (None, Refusal.NOT_ARMED, Refusal.NOT_GUIDED)
                self._refused_since_s = math.inf if waiting else min(self._refused_since_s, situation.now_s)

    def _hold(self, situation: Situation) -> list[Request]:
        """A plane keeps its last heading for ever, so circle at the first safe place on the way home.

        A copter is stopped, since it would fly on to its last point, or at its last velocity for seconds.
        """
        vehicle, limits = situation.vehicle, self._settings.vehicle
        if vehicle is None:
            return []
        if limits.kind != "plane":
            stop = Move(vehicle.measured_s, (0.0, 0.0, 0.0))
            return [] if self._gate.check(stop, situation, Authority(True, may_fly_low=True)) else [stop]
        for north_m, east_m in np.linspace(vehicle.position_ned_m[:2], situation.home_ne_m, 11):
            lat_deg, lon_deg = map(float, situation.local.to_lat_lon(north_m, east_m))
            ground_m = float(situation.ground.height_amsl_m(north_m, east_m))
            guidance = self._settings.guidance
            height_m = min(
                max(vehicle.alt_amsl_m - ground_m, 1.5 * guidance.min_clearance_m), guidance.max_height_m
            )
            circle = GoTo(
                vehicle.measured_s, lat_deg, lon_deg, ground_m + height_m, radius_m=loiter_radius_m(limits)
            )
            if self._gate.check(circle, situation, Authority(in_charge=True)) is None:
                return [circle]
        return [StatusText(situation.now_s, "No safe place to circle: take control", Severity.ERROR)]


def answer(command: OperatorCommand, refusal: str | None, now_s: float) -> list[Request]:
    name = command.order.name.capitalize().replace("_", " ")
    if refusal is None:
        return [CommandAnswer(now_s, command, True), StatusText(now_s, f"{name}: accepted", Severity.NOTICE)]
    return [
        CommandAnswer(now_s, command, False),
        StatusText(now_s, f"{name} refused: {refusal}", Severity.WARNING),
    ]
