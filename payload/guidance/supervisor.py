"""Runs the tasks: gives them the orders, and puts what they propose to the authority and the gate."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from payload.guidance.authority.battery import BatteryReserve
from payload.guidance.authority.following import FollowCheck
from payload.guidance.authority.hold import hold
from payload.guidance.authority.machine import AuthorityMachine
from payload.guidance.authority.order_age import given_at_s
from payload.guidance.authority.released import HandBack
from payload.guidance.authority.states import InCommand, SourceState
from payload.guidance.gate import Authority, Gate, Refusal
from payload.guidance.rc_switch import RcSwitch
from payload.guidance.task import Navigates, Situation, Task
from payload.records.requests import (
    ABOUT_ORDER,
    ABOUT_TASK,
    CommandAnswer,
    GoTo,
    Request,
    SelectPositionSource,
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

TASK_NAMES = {Order.SEARCH: "search", Order.WATCH: "watch", Order.LAND: "landing"}
STARTING_ORDERS = tuple(TASK_NAMES)
VERDICTS = (Order.ACCEPT_TARGET, Order.REJECT_TARGET)
UNDER_WAY_M_S = 0.5
REFUSAL_PATIENCE_S = 2.0  # a task whose steering is refused for this long is stopped
NO_POSITION_S = 3.0
SWITCH_AGE_S = 1.0  # an older report of the switch starts nothing
TAKEN_OVER = (InCommand.PILOT, InCommand.FAILSAFE, InCommand.STATION)
STEERING_NAMES = {kind.__name__ for kind in Steering.__subclasses__()}
PAYLOADS_OWN = Authority(in_charge=True)  # for what the authority machine itself sends

OnError = Callable[[Exception], None]


@dataclass(slots=True)
class Decisions:
    passed: list[Request] = field(default_factory=list)
    withheld: list[tuple[Request, str]] = field(default_factory=list)


@dataclass(slots=True)
class _Run:
    """One task, from its order until it ends."""

    task: Task
    order: Order
    following: FollowCheck
    located_s: float
    was_armed: bool
    refused_since_s: float = math.inf
    refusal: str = ""  # the gate's last


class Supervisor:
    def __init__(
        self, settings: Settings, tasks: Mapping[Order, Task], on_error: OnError | None = None
    ) -> None:
        """`tasks` holds the task that each starting order begins. Without `on_error`, errors are raised."""
        self._settings, self._by_order, self._on_error = settings, tasks, on_error
        self._tasks = list(dict.fromkeys(tasks.values()))
        self.authority = AuthorityMachine(settings)
        self.hand_back = HandBack(self.authority.source)
        self._gate, self._switch = Gate(settings), RcSwitch(settings.guidance)
        self._battery = BatteryReserve(settings)
        self._run: _Run | None = None
        self._last_order: Order | None = None  # that started a task
        self._feeder: Task | None = None  # the last to send a vision position
        self._failed: set[Task] = set()
        self._failing: set[str] = set()  # kinds of request that the autopilot last turned down
        self._boots = 0
        self._now_s, self._has_stepped = -math.inf, False
        self._situation: Situation | None = None
        self._decisions = Decisions()

    @property
    def statuses(self) -> tuple[TaskStatus, ...]:
        return tuple(task.status for task in self._tasks)

    @property
    def is_steering(self) -> bool:
        return self._run is not None

    def step(self, situation: Situation) -> Decisions:
        self._begin(situation, situation.now_s)
        if situation.poses.clock.boots != self._boots:
            self._boots = situation.poses.clock.boots
            self.authority.hear_restart(situation.now_s)
        self._hear(situation.telemetry)
        self.authority.step(situation.now_s, situation.vehicle)
        self._follow_authority()
        if self._run and (misfit := self.authority.autopilot.misfit()):
            self._end(misfit)
        for task in tuple(self._tasks):
            with self._surviving(task):
                self._step_task(task, situation)
        if self._run and (fault := self._fault(self._run, situation)):
            self._end(fault, holds=True)
        self._step_source(situation.telemetry)
        self._check_estimator(situation)
        return self._decisions

    def step_without_position(self, now_s: float, telemetry: Sequence[Telemetry], is_last: bool) -> Decisions:
        """Before the first position no task can start, but orders are answered and GPS is selected."""
        self._begin(None, now_s)
        self._hear(telemetry)
        self._step_source(telemetry)
        if is_last:
            self._decisions.passed += self.authority.source.last_request(now_s)
        return self._decisions

    def finish(self, situation: Situation) -> Decisions:
        """The payload is about to stop: leave the aircraft where it needs nothing more."""
        self._begin(situation, situation.now_s)
        if self._run:
            self._end("the payload is shutting down", holds=True)
        self._decisions.passed += self.authority.source.last_request(situation.now_s)
        return self._decisions

    def _begin(self, situation: Situation | None, now_s: float) -> None:
        self._now_s, self._situation, self._decisions = now_s, situation, Decisions()

    # Telemetry and orders

    def _hear(self, telemetry: Sequence[Telemetry]) -> None:
        """In order, so that an order given before a change of mode ends with it."""
        if not self._has_stepped:  # an order from before this run may have been obeyed by the last one
            self.authority.orders.supersede(min((r.received_s for r in telemetry), default=self._now_s))
            self._has_stepped = True
        for record in telemetry:
            self.authority.hear(record)
            self._follow_authority()
            self._battery.hear(record, self.authority.autopilot.is_flying)
            if isinstance(record, RequestOutcome):
                self._hear_outcome(record)
            command = self._hear_switch(record) if isinstance(record, RcChannels) else record
            if isinstance(command, OperatorCommand) and command.order not in VERDICTS:
                self.authority.judge(command.received_s)
                self._follow_authority()
                self._decisions.passed += answer(command, self._obey(command), self._now_s)

    @property
    def _clock_offset_s(self) -> float | None:
        return self._situation.poses.clock.offset_s if self._situation else None

    def _hear_switch(self, channels: RcChannels) -> OperatorCommand | None:
        offset_s, boot_s = self._clock_offset_s, channels.boot_s
        is_late = (
            offset_s is not None and boot_s is not None and self._now_s - boot_s - offset_s > SWITCH_AGE_S
        )
        trusted = not (is_late or self.authority.autopilot.rc_lost(channels.received_s))
        return self._switch.hear(channels, self._run is not None, trusted)

    def _hear_outcome(self, outcome: RequestOutcome) -> None:
        """Tell the operator once when a kind of request starts to fail, unless a takeover explains it."""
        if outcome.accepted:
            self._failing.discard(outcome.request)
        elif outcome.request not in self._failing and not self._is_moot(outcome):
            self._failing.add(outcome.request)
            self._say(f"{outcome.request} failed: {outcome.detail}")

    def _is_moot(self, outcome: RequestOutcome) -> bool:
        return self.authority.state in TAKEN_OVER and outcome.request in STEERING_NAMES

    def _obey(self, command: OperatorCommand) -> str | None:
        if not self._settings.guidance.enabled:
            return "guidance.enabled is false"
        if command.order in STOPPING_ORDERS:
            return self._stop(command)
        situation, starts = self._situation, command.order in STARTING_ORDERS
        if situation is None:
            return "no position yet"
        task = self._by_order.get(command.order) if starts else self._run.task if self._run else None
        if task is None:
            return "the settings do not provide for it" if starts else self._no_task
        refusal = self._start_refusal(task, command.order, situation) if starts else None
        if refusal := refusal or self.authority.orders.refusal(command, self._now_s, self._clock_offset_s):
            return refusal
        refusal = "it met an error"
        with self._surviving(task):
            refusal = task.obey(command, self._with_source(situation))
        if refusal is None:
            self.authority.orders.supersede(given_at_s(command, self._clock_offset_s) or -math.inf)
            if starts:
                self._start(task, command.order)
        return refusal

    @property
    def _no_task(self) -> str:
        return f"no {TASK_NAMES[self._last_order]} is under way" if self._last_order else "no task is running"

    def _start_refusal(self, task: Task, order: Order, situation: Situation) -> str | None:
        if task not in self._tasks:
            return "it has failed; restart the payload"
        if self._run and self._run.task is not task:
            return "another task is running; abort it first"
        if refusal := self.authority.start_refusal():
            return refusal
        if order is Order.LAND:
            return None  # a low battery is a reason to land
        if self.authority.autopilot.is_taking_off_or_landing:
            return "the aircraft is taking off or landing"
        return self._battery.shortfall(situation)

    def _start(self, task: Task, order: Order) -> None:
        self.authority.start_task(self._now_s)
        following = FollowCheck(self._settings.vehicle)
        self._run = _Run(task, order, following, self._now_s, self.authority.autopilot.is_armed)
        self._last_order = order
        if order is not Order.LAND and not self._battery.is_reported(self._now_s):
            self._say("No battery level: watch the reserve yourself", Severity.NOTICE)

    def _stop(self, command: OperatorCommand) -> str | None:
        """The aircraft is stopped first, whatever the task then makes of the order."""
        self.authority.orders.supersede(command.received_s)
        if not self.authority.stop_aircraft(self._now_s):
            return self._no_task
        self._follow_authority()
        if (run := self._run) and self._situation:
            with self._surviving(run.task):
                if run.task.obey(command, self._with_source(self._situation)) is not None:
                    self._end(f"it cannot {command.order.name.lower()} just now", holds=True)
            self._notice_end()
        return None

    # The tasks

    def _with_source(self, situation: Situation) -> Situation:
        status = self.authority.source.status
        return situation if situation.source == status else replace(situation, source=status)

    def _step_task(self, task: Task, situation: Situation) -> None:
        """A task's last step may end it, and what it proposes in that step still counts."""
        source = self.authority.source
        is_inherited = source.status.state is SourceState.INHERITED
        if is_inherited and isinstance(task, Navigates) and task.resume_vision(situation):
            source.feed_resumed(self._now_s)
        may_fly_low = task.may_fly_low
        proposals = task.step(self._with_source(situation))
        in_charge = self._run is not None and self._run.task is task
        for request in proposals:
            self._consider(task, request, Authority(in_charge, may_fly_low or task.may_fly_low))
        self._notice_end()

    def _consider(self, task: Task, request: Request, authority: Authority) -> None:
        run = self._run if authority.in_charge else None
        if run and isinstance(request, Steering):
            self.authority.hear_proposal(request, self._now_s)
            self._follow_authority()
        refusal = self._refusal(request, authority)
        if run and isinstance(request, Steering):
            waiting = refusal in (None, Refusal.NOT_ARMED, Refusal.NOT_GUIDED)
            run.refused_since_s = math.inf if waiting else min(run.refused_since_s, self._now_s)
            run.refusal = refusal.value if refusal else ""
            if refusal is Refusal.TOO_LOW:
                self._stop_short()
        if refusal:
            return
        if isinstance(request, SelectPositionSource):
            self.authority.source.want(request.source, self._now_s)
            return
        self._decisions.passed.append(request)
        if isinstance(request, VisionPosition):
            self._feeder = task
        elif run and isinstance(request, Steering):
            self.authority.hear_sent(request, self._now_s)
            run.following.note(request)

    def _refusal(self, request: Request, authority: Authority) -> Refusal | None:
        """Without a position nothing is requested but a cancel and the return to GPS, which always pass."""
        refusal = self._gate.check(request, self._situation, authority) if self._situation else None
        if refusal:
            self._decisions.withheld.append((request, refusal.value))
        return refusal

    def _stop_short(self) -> None:
        """The autopilot flies its last setpoint for seconds, which may lead into the same rising ground."""
        situation = self._situation
        vehicle = situation.vehicle if situation else None
        if situation and vehicle and math.hypot(*vehicle.velocity_ned_m_s[:2]) > UNDER_WAY_M_S:
            holds = hold(self._settings, self._gate, situation)
            self._decisions.passed += [request for request in holds if isinstance(request, Steering)]

    def _fault(self, run: _Run, situation: Situation) -> str | None:
        """Why the task in command must stop, though nobody has taken over."""
        is_armed = self.authority.autopilot.is_armed
        if run.was_armed and not is_armed:
            return "the aircraft disarmed"  # or arming it again would resume the task
        run.was_armed = is_armed
        if situation.vehicle is not None:
            run.located_s = self._now_s
        if self._now_s - run.located_s > NO_POSITION_S:
            return "no position came from the autopilot"
        if self._now_s - run.refused_since_s > REFUSAL_PATIENCE_S:
            return f"the gate refuses its steering: {run.refusal}"
        if self.authority.state is InCommand.TASK and run.following.is_astray(situation):
            return "the aircraft did not follow its steering"
        return None if run.order is Order.LAND else self._battery.shortfall(situation)

    def _notice_end(self) -> None:
        if self._run and not self._run.task.active:
            self._end("it has finished")

    def _end(self, reason: str, holds: bool = False) -> None:
        self.authority.end_task(self._now_s, reason)
        self._follow_authority()
        if holds and self._situation and self.authority.state is InCommand.STOPPING:
            self._decisions.passed += hold(self._settings, self._gate, self._situation)

    def _follow_authority(self) -> None:
        """Send what a change of command needs, and release the task if it has lost command."""
        for request in self.authority.take_requests():
            if not self._refusal(request, PAYLOADS_OWN):
                self._decisions.passed.append(request)
            elif isinstance(request, GoTo):
                self._say("A late setpoint replaced that target: send it again", Severity.ERROR)
        if (run := self._run) and not self.authority.task_in_command:
            self._run = None
            if run.task.active:
                text = f"{TASK_NAMES[run.order]} stopped: {self.authority.reason}"
                self._decisions.passed.append(StatusText(self._now_s, text, Severity.WARNING, ABOUT_TASK))
                self._release(run.task, self.authority.reason)

    def _release(self, task: Task, reason: str) -> None:
        with self._surviving(task):
            for request in task.release(reason, self._situation) if self._situation else ():
                self._consider(task, request, Authority())

    @contextlib.contextmanager
    def _surviving(self, task: Task) -> Iterator[None]:
        """A first error releases the task, which may still have vision to feed. A second ends it for good."""
        try:
            yield
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)
            is_second = task in self._failed
            self._failed.add(task)
            if self._run and self._run.task is task:
                self._end("it met an error", holds=True)
            elif not is_second:
                self._release(task, "it met an error")
            if is_second and task in self._tasks:
                self._retire(task)

    def _retire(self, task: Task) -> None:
        self._tasks.remove(task)
        if task is self._feeder:
            self.authority.source.feed_lost(self._now_s)
        names = " and ".join(order.name.lower() for order, each in self._by_order.items() if each is task)
        self._say(f"No {names} until a restart", Severity.ERROR)

    # The position source

    def _step_source(self, telemetry: Sequence[Telemetry]) -> None:
        source = self.authority.source
        if not (self._run and self._run.order is Order.LAND):
            source.no_task(self._now_s)
        for request in source.step(self._now_s, telemetry):
            if not self._refusal(request, Authority(in_charge=self._run is not None)):
                self._decisions.passed.append(request)

    def _check_estimator(self, situation: Situation) -> None:
        source, vehicle = self.authority.source, situation.vehicle
        if source.status.on_gps:
            return
        ours = next((r.position_ned_m for r in self._decisions.passed if isinstance(r, VisionPosition)), None)
        theirs = situation.poses.local_position_at(self._now_s)
        disagreement_m = math.inf if ours is None or theirs is None else math.dist(ours[:2], theirs[:2])
        source.check_estimator(self._now_s, vehicle is not None and vehicle.position_ok, disagreement_m)

    def _say(self, text: str, severity: Severity = Severity.WARNING) -> None:
        self._decisions.passed.append(StatusText(self._now_s, text, severity))


def answer(command: OperatorCommand, refusal: str | None, now_s: float) -> list[Request]:
    name = command.order.name.capitalize().replace("_", " ")
    if refusal is None:
        subject = "" if command.order in VERDICTS else ABOUT_ORDER
        text = StatusText(now_s, f"{name}: accepted", Severity.NOTICE, subject)
    else:
        text = StatusText(now_s, f"{name} refused: {refusal}", Severity.WARNING)
    return [CommandAnswer(now_s, command, refusal is None), text]
