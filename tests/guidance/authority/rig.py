"""A supervisor, a task that proposes whatever it is told to, and an autopilot that is only a few fields."""

from dataclasses import replace
from types import SimpleNamespace

from payload.guidance.supervisor import Supervisor
from payload.records.requests import Cancel, CommandAnswer, Move, StatusText, Steering
from payload.records.step import TaskStatus
from payload.records.telemetry import Autopilot, Heartbeat, OperatorCommand, Order
from tests.guidance.situations import settings_for, situation

STILL = (0.0, 0.0, 0.0)


def creep(now_s):
    return [Move(now_s, (1.0, 0.0, 0.0))]


class Obedient:
    """It goes on proposing after it has been stopped, so that only the authority holds it back."""

    active, may_fly_low = False, True
    status = TaskStatus("obedient", "any")

    def __init__(self, propose=creep):
        self.propose, self.orders, self.releases, self.refuses, self.source = propose, [], [], (), None

    def obey(self, command, situation):
        if command.order in self.refuses:
            return "it will not"
        self.orders.append(command.order)
        self.active = command.order is not Order.ABORT
        return None

    def step(self, situation):
        self.source = situation.source
        return self.propose(situation.now_s)

    def release(self, reason, situation):
        self.active = False
        self.releases.append(reason)
        return []


class Rig:
    """Each step is 0.1 s and brings a heartbeat. A string among its events is the pilot's change of mode."""

    def __init__(self, kind="copter", task=None, on_error=None, **guidance):
        self.kind, self.task, self.now_s = kind, task or Obedient(), 100.0
        tasks = dict.fromkeys((Order.SEARCH, Order.WATCH, Order.LAND), self.task)
        self.supervisor = Supervisor(settings_for(kind, **guidance), tasks, on_error)
        self.beat = {
            "mode": "GUIDED",
            "armed": True,
            "is_plane": kind == "plane",
            "autopilot": Autopilot.ARDUPILOT,
        }
        self.silent, self.located, self.vehicle = False, True, {}
        self.clock = SimpleNamespace(boots=0, offset_s=40.0, lag_unknown=False)
        self.local_position = STILL
        self.passed, self.withheld = [], []
        self._blank = situation(kind)
        self.step()

    def situation(self, telemetry=()):
        beat = Heartbeat(self.now_s, **self.beat)
        vehicle = replace(self._blank.vehicle, measured_s=self.now_s, heartbeat=beat, **self.vehicle)
        poses = SimpleNamespace(clock=self.clock, local_position_at=lambda t_s: self.local_position)
        changes = {"now_s": self.now_s, "telemetry": telemetry, "poses": poses}
        return replace(self._blank, vehicle=vehicle if self.located else None, **changes)

    def telemetry(self, events):
        """A record is given as a function of the time."""
        self.now_s = round(self.now_s + 0.1, 6)
        records = [] if self.silent else [Heartbeat(self.now_s, **self.beat)]
        for event in events:
            if isinstance(event, str):
                self.beat["mode"] = event
                records.append(Heartbeat(self.now_s, **self.beat))
            else:
                records.append(
                    OperatorCommand(self.now_s, event) if isinstance(event, Order) else event(self.now_s)
                )
        return records

    def step(self, *events, seconds=0.1):
        """The events come in every step. `passed` then holds all that was sent in these steps."""
        self.passed, self.withheld = [], []
        for _ in range(round(seconds * 10)):
            decisions = self.supervisor.step(self.situation(self.telemetry(events)))
            self.passed += decisions.passed
            self.withheld += decisions.withheld
        return self

    def sent(self, kind=Steering):
        return [request for request in self.passed if isinstance(request, kind)]

    @property
    def state(self):
        return self.supervisor.authority.state

    @property
    def cancels(self):
        return [cancel.stop for cancel in self.sent(Cancel)]

    @property
    def accepted(self):
        return self.sent(CommandAnswer)[-1].accepted

    @property
    def texts(self):
        return "\n".join(text.text for text in self.sent(StatusText))


def searching(kind="copter", **options):
    rig = Rig(kind, **options).step(Order.SEARCH)
    assert rig.supervisor.is_steering
    return rig
