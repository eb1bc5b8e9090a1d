"""The entry to guidance: hears telemetry and orders, then steps the tasks and the position source."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from payload.guidance.authority.machine import AuthorityMachine
from payload.guidance.authority.released import HandBack
from payload.guidance.authority.states import PAYLOAD_STEERS, TRANSITIONS, CommandEvent, InCommand
from payload.guidance.gate import Authority
from payload.guidance.rc_switch import RcSwitch
from payload.guidance.task import Situation, Task
from payload.guidance.task_runner import TASK_NAMES, Decisions, OnError, TaskRunner
from payload.records.requests import (
    ABOUT_ORDER,
    CommandAnswer,
    Request,
    Severity,
    StatusText,
    Steering,
    VisionPosition,
)
from payload.records.step import TaskStatus
from payload.records.telemetry import (
    STOPPING_ORDERS,
    OperatorCommand,
    Order,
    RcChannels,
    RequestOutcome,
    Telemetry,
)
from payload.settings import Settings

STARTING_ORDERS = tuple(TASK_NAMES)
VERDICTS = (Order.ACCEPT_TARGET, Order.REJECT_TARGET)
SWITCH_AGE_S = 1.0  # an older report of the switch starts nothing
TAKEN_OVER = (InCommand.PILOT, InCommand.FAILSAFE, InCommand.STATION)
STEERING_NAMES = {kind.__name__ for kind in Steering.__subclasses__()}


class Supervisor:
    def __init__(
        self, settings: Settings, tasks: Mapping[Order, Task], on_error: OnError | None = None
    ) -> None:
        """`tasks` holds the task that each starting order begins. Without `on_error`, errors are raised."""
        self._settings, self._by_order = settings, tasks
        self.authority = AuthorityMachine(settings)
        self.hand_back = HandBack(self.authority.source)
        self._runner = TaskRunner(settings, tasks, self.authority, on_error)
        self._switch = RcSwitch(settings.guidance)
        self._last_order: Order | None = None  # that started a task
        self._failing: set[str] = set()  # kinds of request that the autopilot last turned down
        self._boots, self._has_stepped, self._is_task_lost = 0, False, False

    @property
    def statuses(self) -> tuple[TaskStatus, ...]:
        return tuple(task.status for task in self._runner.tasks)

    @property
    def is_steering(self) -> bool:
        return self._runner.run is not None

    @property
    def is_landing(self) -> bool:
        return self._runner.run is not None and self._runner.run.order is Order.LAND

    def retask(self, settings: Settings, now_s: float, is_task_lost: bool) -> None:
        """An order from before was meant for the old area or landing site, so it no longer counts."""
        self._is_task_lost = is_task_lost
        self._runner.retask(settings)
        self.authority.orders.supersede(now_s)

    def refusals(self) -> tuple[tuple[Order, str], ...]:
        """The orders that would be refused now, however fresh, and why."""
        reasons = ((order, self._refusal(order)) for order in Order if order not in VERDICTS)
        return tuple((order, reason) for order, reason in reasons if reason)

    def step(self, situation: Situation) -> Decisions:
        runner, now_s = self._runner, situation.now_s
        runner.begin_step(situation, now_s)
        if situation.poses.clock.boots != self._boots:
            self._boots = situation.poses.clock.boots
            self.authority.hear_restart(now_s)
        self._hear(situation.telemetry)
        self.authority.step(now_s, situation.vehicle)
        runner.follow_authority()
        runner.step(situation)
        self._step_source()
        self._check_estimator(situation)
        return runner.decisions

    def step_without_position(self, now_s: float, telemetry: Sequence[Telemetry], is_last: bool) -> Decisions:
        """Before the first position no task can start, but orders are answered and GPS is selected."""
        self._runner.begin_step(None, now_s)
        self._hear(telemetry)
        self._step_source()
        if is_last:
            self._runner.decisions.passed += self.authority.source.last_request(now_s)
        return self._runner.decisions

    def finish(self, situation: Situation) -> Decisions:
        """The payload is about to stop: leave the aircraft where it needs nothing more."""
        self._runner.begin_step(situation, situation.now_s)
        self._runner.end("the payload is shutting down", holds=True)
        self._runner.decisions.passed += self.authority.source.last_request(situation.now_s)
        return self._runner.decisions

    def _hear(self, telemetry: Sequence[Telemetry]) -> None:
        """In order, so that an order given before a change of mode ends with it."""
        runner, authority = self._runner, self.authority
        if not self._has_stepped:  # an order from before this run may have been obeyed by the last one
            authority.orders.supersede(min((each.received_s for each in telemetry), default=runner.now_s))
            self._has_stepped = True
        for record in telemetry:
            authority.hear(record)
            runner.follow_authority()
            runner.battery.hear(record, authority.autopilot.is_flying)
            if isinstance(record, RequestOutcome):
                self._hear_outcome(record)
            command = self._hear_switch(record) if isinstance(record, RcChannels) else record
            if isinstance(command, OperatorCommand) and command.order not in VERDICTS:
                authority.judge(command.received_s)
                runner.follow_authority()
                refusal = self._obey(command)
                runner.decisions.passed += answer(command, refusal, runner.now_s)

    @property
    def _clock_offset_s(self) -> float | None:
        situation = self._runner.situation
        return situation.poses.clock.offset_s if situation else None

    def _hear_switch(self, channels: RcChannels) -> OperatorCommand | None:
        offset_s, boot_s = self._clock_offset_s, channels.boot_s
        age_s = 0.0 if offset_s is None or boot_s is None else self._runner.now_s - boot_s - offset_s
        trusted = age_s <= SWITCH_AGE_S and not self.authority.autopilot.rc_lost(channels.received_s)
        return self._switch.hear(channels, self.is_steering, trusted)

    def _hear_outcome(self, outcome: RequestOutcome) -> None:
        """Tell the operator once when a kind of request starts to fail, unless a takeover explains it."""
        is_explained = self.authority.state in TAKEN_OVER and outcome.request in STEERING_NAMES
        if outcome.accepted:
            self._failing.discard(outcome.request)
        elif outcome.request not in self._failing and not is_explained:
            self._failing.add(outcome.request)
            self._runner.say(f"{outcome.request} failed: {outcome.detail}")

    def _obey(self, command: OperatorCommand) -> str | None:
        runner, orders, order = self._runner, self.authority.orders, command.order
        if order in STOPPING_ORDERS and self._settings.guidance.enabled:
            return self._stop(command)
        task = self._task_for(order)
        if isinstance(task, str):
            return task
        refusal = orders.refusal(command, runner.now_s, self._clock_offset_s) or runner.tell(task, command)
        if refusal is None:
            orders.obeyed(command, self._clock_offset_s)
            if order in STARTING_ORDERS:
                self._start(task, order)
        return refusal

    def _refusal(self, order: Order) -> str | None:
        state = self.authority.state
        if order in STOPPING_ORDERS and self._settings.guidance.enabled:
            stops = state in PAYLOAD_STEERS or TRANSITIONS.get((state, CommandEvent.STOP), state) is not state
            return None if stops else self._no_task
        task = self._task_for(order)
        return task if isinstance(task, str) else task.refusal(order, self._runner.for_task())

    def _task_for(self, order: Order) -> Task | str:
        """The task that is to be given an order, or why none can be."""
        runner = self._runner
        if not self._settings.guidance.enabled:
            return "guidance.enabled is false"
        if runner.situation is None:
            return "no position yet"
        if order not in STARTING_ORDERS:
            return runner.run.task if runner.run else self._no_task
        if (task := self._by_order.get(order)) is None:
            return "the settings do not provide for it"
        return self._start_refusal(task, order, runner.situation) or task

    @property
    def _no_task(self) -> str:
        return f"no {TASK_NAMES[self._last_order]} is under way" if self._last_order else "no task is running"

    def _start_refusal(self, task: Task, order: Order, situation: Situation) -> str | None:
        runner = self._runner
        if task not in runner.tasks:
            return "it has failed; restart the payload"
        if self._is_task_lost:
            # It may have had keep-out zones, which the operator still counts on.
            return "the saved task is lost; send a task first"
        if runner.run and runner.run.task is not task:
            return "another task is running; abort it first"
        if refusal := self.authority.start_refusal():
            return refusal
        if situation.vehicle and situation.fence.zone_distance_m(*situation.vehicle.position_ned_m[:2]) < 0:
            return "the aircraft is in a keep-out zone; fly it out first"
        if order is Order.LAND:
            return None  # a low battery is a reason to land
        if self.authority.autopilot.is_taking_off_or_landing:
            return "the aircraft is taking off or landing"
        return runner.battery.shortfall(situation)

    def _start(self, task: Task, order: Order) -> None:
        self._runner.start(task, order)
        self._last_order = order
        if order is not Order.LAND and not self._runner.battery.is_reported(self._runner.now_s):
            self._runner.say("No battery level: watch the reserve yourself", Severity.NOTICE)

    def _stop(self, command: OperatorCommand) -> str | None:
        """The aircraft is stopped first, whatever the task then makes of the order."""
        is_overtaken = self.authority.orders.is_overtaken(command, self._clock_offset_s)
        if is_overtaken and command.order is Order.ABORT and self.is_steering:
            # A stamp can be wrong, so a late abort still stops. But it must not begin a climb and a flight.
            command = replace(command, order=Order.PAUSE)
            self._runner.say("That abort predates the last order, so it only pauses")
        self.authority.orders.supersede(command.received_s)
        if not self.authority.stop_aircraft(self._runner.now_s):
            return self._no_task
        self._runner.follow_authority()
        self._runner.stop(command)
        return None

    def _step_source(self) -> None:
        runner, source = self._runner, self.authority.source
        if runner.run is None or runner.run.order is not Order.LAND:
            source.no_task(runner.now_s)
        for request in source.step(runner.now_s):
            runner.send(request, Authority(in_charge=self.is_steering))

    def _check_estimator(self, situation: Situation) -> None:
        sent, vehicle = self._runner.decisions.passed, situation.vehicle
        ours = next((request.position_ned_m for request in sent if isinstance(request, VisionPosition)), None)
        disagreement_m = math.inf
        if ours is not None and (theirs := situation.poses.local_position_at(situation.now_s)) is not None:
            disagreement_m = math.dist(ours[:2], theirs[:2])
        position_ok = vehicle is not None and vehicle.position_ok
        self.authority.source.check_estimator(situation.now_s, position_ok, disagreement_m)


def answer(command: OperatorCommand, refusal: str | None, now_s: float) -> list[Request]:
    name = command.order.name.capitalize().replace("_", " ")
    if refusal is not None:
        text = StatusText(now_s, f"{name} refused: {refusal}", Severity.WARNING)
    elif command.order in VERDICTS:
        verdict = {Order.ACCEPT_TARGET: "accepted", Order.REJECT_TARGET: "rejected"}[command.order]
        text = StatusText(now_s, f"T{command.target_id} {verdict}", Severity.NOTICE)
    else:
        text = StatusText(now_s, f"{name}: accepted", Severity.NOTICE, ABOUT_ORDER)
    return [CommandAnswer(now_s, command, refusal is None), text]
