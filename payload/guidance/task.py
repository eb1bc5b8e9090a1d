"""What a guidance task is given and what it must offer."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.geometry.fence import Fence
from payload.geometry.ground import Ground
from payload.geometry.local_frame import LocalFrame
from payload.guidance.authority.source import SourceStatus
from payload.records.arrays import Vec2
from payload.records.frame import Frame
from payload.records.requests import Request
from payload.records.step import TaskStatus, VehicleState
from payload.records.targets import Target
from payload.records.telemetry import GimbalLimits, OperatorCommand, Order, Telemetry

if TYPE_CHECKING:
    from payload.guidance.assignment import Assignment


@dataclass(frozen=True, slots=True)
class Workers:
    """Where slow work goes. A task keeps one job at a time in each, polls its future and never waits."""

    vision: Executor  # a thread, for kernels that release the GIL
    planner: Executor  # another process, so jobs and their results must pickle
    change: Executor | None = (
        None  # a thread for a landing's checks for movement, which cannot wait for stereo
    )


@dataclass(frozen=True, slots=True)
class Situation:
    """Everything known at one step. Tasks run once the first position has fixed the local frame."""

    now_s: float
    vehicle: VehicleState | None  # None while attitude or position is stale
    local: LocalFrame
    ground: Ground
    fence: Fence
    home_ne_m: Vec2
    poses: PoseHistory
    telemetry: Sequence[Telemetry]  # received since the last step
    frame: Frame | None  # this step's, before its pose may be known
    views: Sequence[PosedFrame]  # frames whose pose became known in this step, with their sightings
    targets: Sequence[Target]  # all confirmed targets that the operator has not rejected
    source: SourceStatus = field(default_factory=SourceStatus)
    gimbal: GimbalLimits | None = None  # set if the payload points the gimbal, or may
    zoom: float = 1.0  # of the latest frame


@dataclass(frozen=True, slots=True)
class View:
    """What a task wants the camera to see."""

    target: Target | None = None  # without one, the ground that is being searched


class Task(Protocol):
    """A job that the operator starts. It only proposes: the authority and the gate decide what is sent."""

    def warm_up(self) -> None:
        """Compile or load what the first step would otherwise wait for."""

    def retask(self, assignment: "Assignment") -> None:
        """Work to this from the next step on. It starts nothing, and a paused task stays paused."""

    def refusal(self, order: Order, situation: Situation) -> str | None:
        """Why `obey` would refuse an order now, whichever target or site it named. It changes nothing."""

    def obey(self, command: OperatorCommand, situation: Situation) -> str | None:
        """Returns why the order is refused, or None. A task that refuses to pause or abort is ended."""

    def step(self, situation: Situation) -> list[Request]:
        """Called at every step, in charge or not, so that a task can keep watching."""

    def release(self, reason: str, situation: Situation) -> list[Request]:
        """Stop steering until ordered again."""

    @property
    def active(self) -> bool:
        """From an accepted order until finished or released."""

    @property
    def may_fly_low(self) -> bool:
        """Taking off, landing or climbing away, so the least clearance does not apply."""

    @property
    def status(self) -> TaskStatus: ...


@runtime_checkable
class Navigates(Protocol):
    """A task that can give the autopilot its position."""

    def resume_vision(self, situation: Situation) -> bool:
        """Take up the feed that an earlier run left off, if the aircraft needs it. It steers nothing."""


@runtime_checkable
class Looks(Protocol):
    """A task that a gimbal can help."""

    def view(self, situation: Situation) -> View | None:
        """None while it has no use for the gimbal."""
