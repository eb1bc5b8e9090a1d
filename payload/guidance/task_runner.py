"""Steps the tasks, passes what they propose through the gate, and ends the one that cannot go on."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from payload.guidance.authority.battery import BatteryReserve
from payload.guidance.authority.following import FollowCheck
from payload.guidance.authority.hold import hold
from payload.guidance.authority.machine import AuthorityMachine
from payload.guidance.authority.states import SourceState
from payload.guidance.gate import Authority, Gate, Refusal
from payload.guidance.task import Navigates, Situation, Task
from payload.records.requests import (
    ABOUT_TASK,
    GoTo,
    Request,
    SelectPositionSource,
    Severity,
    StatusText,
    Steering,
    VisionPosition,
)
from payload.records.telemetry import OperatorCommand, Order
from payload.settings import Settings

TASK_NAMES = {Order.SEARCH: "search", Order.WATCH: "watch", Order.LAND: "landing"}
UNDER_WAY_M_S = 0.5
REFUSAL_PATIENCE_S = 2.0  # a task whose steering is refused for this long is stopped
NO_POSITION_S = 3.0
PAYLOADS_OWN = Authority(in_charge=True)  # for what the authority machine itself sends

OnError = Callable[[Exception], None]


@dataclass(slots=True)
class Decisions:
    passed: list[Request] = field(default_factory=list)
    withheld: list[tuple[Request, str]] = field(default_factory=list)


@dataclass(slots=True)
class Run:
    """One task, from its order until it ends."""

    task: Task
    order: Order
    following: FollowCheck
    located_s: float
    was_armed: bool
    refused_since_s: float = math.inf
    refusal: Refusal | None = None  # the gate's last


class TaskRunner:
    def __init__(
        self,
        settings: Settings,
        tasks: Mapping[Order, Task],
        authority: AuthorityMachine,
        on_error: OnError | None,
    ) -> None:
        self._settings, self._by_order, self._authority, self._on_error = settings, tasks, authority, on_error
        self.tasks = list(dict.fromkeys(tasks.values()))  # those that have not failed for good
        self.run: Run | None = None
        self.battery, self._gate = BatteryReserve(settings), Gate(settings)
        self._feeder: Task | None = None  # the last to send a vision position
        self._failed: set[Task] = set()
        self.begin_step(None, -math.inf)

    def begin_step(self, situation: Situation | None, now_s: float) -> None:
        self.situation, self.now_s, self.decisions = situation, now_s, Decisions()

    def retask(self, settings: Settings) -> None:
        self._settings, self._gate = settings, Gate(settings)
        self.battery.retask(settings)

    def tell(self, task: Task, command: OperatorCommand) -> str | None:
        """Give a task an order. Returns why it is refused, or None."""
        with self._surviving(task):
            return task.obey(command, self.for_task())
        return "it met an error"

    def start(self, task: Task, order: Order) -> None:
        self._authority.start_task(self.now_s)
        following = FollowCheck(self._settings.vehicle)
        self.run = Run(task, order, following, self.now_s, self._authority.autopilot.is_armed)

    def stop(self, command: OperatorCommand) -> None:
        """A pause or an abort is never refused, so a task that refuses one is ended."""
        if self.run is None:
            return
        if self.tell(self.run.task, command) is not None:
            self.end(f"it could not {command.order.name.lower()}", holds=True)
        self._notice_end()

    def step(self, situation: Situation) -> None:
        if misfit := self._authority.autopilot.misfit():
            self.end(misfit)
        for task in tuple(self.tasks):
            with self._surviving(task):
                self._step_task(task, situation)
        if self.run and (fault := self._fault(self.run, situation)):
            self.end(fault, holds=True)

    def send(self, request: Request, authority: Authority) -> bool:
        """For a request that no task proposed. False if the gate withholds it."""
        passes = self._check(request, authority) is None
        self.decisions.passed += [request] * passes
        return passes

    def say(self, text: str, severity: Severity = Severity.WARNING) -> None:
        self.decisions.passed.append(StatusText(self.now_s, text, severity))

    def for_task(self) -> Situation:
        assert self.situation is not None  # no task is started or stepped before the first position
        return replace(self.situation, source=self._authority.source.status)

    def _step_task(self, task: Task, situation: Situation) -> None:
        """A task's last step may end it, and what it proposes in that step still counts."""
        source = self._authority.source
        is_inherited = source.status.state is SourceState.INHERITED
        if is_inherited and isinstance(task, Navigates) and task.resume_vision(situation):
            source.feed_resumed(self.now_s)
        may_fly_low = task.may_fly_low
        proposals = task.step(self.for_task())
        in_charge = self.run is not None and self.run.task is task
        for request in proposals:
            self._consider(task, request, Authority(in_charge, may_fly_low or task.may_fly_low), situation)
        self._notice_end()

    def _consider(self, task: Task, request: Request, authority: Authority, situation: Situation) -> None:
        if authority.in_charge and isinstance(request, Steering):
            assert self.run is not None
            self._steer(self.run, request, authority, situation)
        elif isinstance(request, SelectPositionSource):
            if self._check(request, authority) is None:
                self._authority.source.want(request.source, self.now_s)
        elif self.send(request, authority) and isinstance(request, VisionPosition):
            self._feeder = task

    def _steer(self, run: Run, request: Steering, authority: Authority, situation: Situation) -> None:
        self._authority.hear_proposal(request, self.now_s)
        self.follow_authority()
        run.refusal = self._check(request, authority)
        waiting = run.refusal in (None, Refusal.NOT_ARMED, Refusal.NOT_GUIDED)
        run.refused_since_s = math.inf if waiting else min(run.refused_since_s, self.now_s)
        if run.refusal is None:
            self.decisions.passed.append(request)
            self._authority.hear_sent(request, self.now_s)
            run.following.note(request)
        elif run.refusal in (Refusal.TOO_LOW, Refusal.KEEP_OUT):
            self._stop_short(situation)

    def _check(self, request: Request, authority: Authority) -> Refusal | None:
        """Without a position nothing is requested but a cancel and the return to GPS, which always pass."""
        refusal = self._gate.check(request, self.situation, authority) if self.situation else None
        if refusal:
            self.decisions.withheld.append((request, refusal.value))
        return refusal

    def _stop_short(self, situation: Situation) -> None:
        """The autopilot flies its last setpoint for seconds, which may lead into the same hazard."""
        assert situation.vehicle is not None  # or the gate could not have judged the way
        if math.hypot(*situation.vehicle.velocity_ned_m_s[:2]) > UNDER_WAY_M_S:
            holds = hold(self._settings, self._gate, situation)
            self.decisions.passed += [request for request in holds if isinstance(request, Steering)]

    def _fault(self, run: Run, situation: Situation) -> str | None:
        """Why the task in command must stop, though nobody has taken over."""
        is_armed = self._authority.autopilot.is_armed
        if run.was_armed and not is_armed:
            return "the aircraft disarmed"  # or arming it again would resume the task
        run.was_armed = is_armed
        if situation.vehicle is not None:
            run.located_s = self.now_s
        if self.now_s - run.located_s > NO_POSITION_S:
            return "no position came from the autopilot"
        if self.now_s - run.refused_since_s > REFUSAL_PATIENCE_S:
            assert run.refusal is not None
            return f"the gate refused its steering: {run.refusal.value}"
        if run.following.is_astray(situation):
            return "the aircraft did not follow its steering"
        return None if run.order is Order.LAND else self.battery.shortfall(situation)

    def _notice_end(self) -> None:
        if self.run and not self.run.task.active:
            self.end("it has finished")

    def end(self, reason: str, holds: bool = False) -> None:
        """End the task in command, if there is one. With `holds`, the aircraft is sent where it can wait."""
        has_ended = self._authority.end_task(self.now_s, reason)
        self.follow_authority()
        if has_ended and holds:
            self.decisions.passed += hold(self._settings, self._gate, self.for_task())

    def follow_authority(self) -> None:
        """Send what a change of command needs, and release the task if it has lost command."""
        for request in self._authority.take_requests():
            if not self.send(request, PAYLOADS_OWN) and isinstance(request, GoTo):
                self.say("A late setpoint replaced that target: send it again", Severity.ERROR)
        if (run := self.run) and not self._authority.task_in_command:
            self.run = None
            if run.task.active:
                text = f"{TASK_NAMES[run.order]} stopped: {self._authority.reason}"
                self.decisions.passed.append(StatusText(self.now_s, text, Severity.WARNING, ABOUT_TASK))
                self._release(run.task, self._authority.reason)

    def _release(self, task: Task, reason: str) -> None:
        with self._surviving(task):
            situation = self.for_task()
            for request in task.release(reason, situation):
                self._consider(task, request, Authority(), situation)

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
            if self.run and self.run.task is task:
                self.end("it met an error", holds=True)
            elif not is_second:
                self._release(task, "it met an error")
            if is_second and task in self.tasks:
                self._retire(task)

    def _retire(self, task: Task) -> None:
        self.tasks.remove(task)
        if task is self._feeder:
            self._authority.source.feed_lost(self.now_s)
        names = " and ".join(order.name.lower() for order, each in self._by_order.items() if each is task)
        self.say(f"No {names} until a restart", Severity.ERROR)
