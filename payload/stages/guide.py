"""The last stage: the tasks propose, and the supervisor and the gate decide what is sent."""

from dataclasses import dataclass, replace

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.search.search import Search
from payload.geometry.fence import Fence
from payload.guidance.supervisor import Supervisor
from payload.guidance.task import Situation, Task, Workers
from payload.records.arrays import Vec2
from payload.records.frame import Frame
from payload.records.requests import Request
from payload.records.step import TaskStatus
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.stages.aircraft import AircraftState
from payload.stages.detect import Detected
from payload.stages.inputs import Assets, OnError, StepInput
from payload.stages.locate import Located
from payload.stages.mapping import Mapped


@dataclass(frozen=True, slots=True, eq=False)
class Guided:
    requests: tuple[Request, ...]  # all have passed the gate
    withheld: tuple[tuple[Request, str], ...]  # what the gate refused, and why
    tasks: tuple[TaskStatus, ...]


class GuideStage:
    def __init__(
        self,
        settings: Settings,
        assets: Assets,
        poses: PoseHistory,
        search: Search | None,
        workers: Workers | None,
        on_error: OnError | None,
    ) -> None:
        self._settings, self._fence_deg, self._poses = settings, assets.fence, poses
        self.tasks = _tasks(settings, assets, search, workers) if workers else {}
        self.supervisor = Supervisor(settings, self.tasks, on_error)
        self._fence: tuple[Vec2, Fence] | None = None  # with the home that it was made for

    def warm_up(self) -> None:
        for task in set(self.tasks.values()):
            task.warm_up()

    def step(
        self, given: StepInput, aircraft: AircraftState, detected: Detected, located: Located, mapped: Mapped
    ) -> Guided:
        now_s, surface = given.now_s, aircraft.surface
        if surface is None:
            decisions = self.supervisor.step_without_position(now_s, given.telemetry, given.flight_over)
        else:
            situation = Situation(
                now_s=now_s,
                vehicle=aircraft.vehicle,
                local=surface.local,
                ground=surface.ground,
                fence=self._fence_about(surface),
                home_ne_m=surface.home_ne_m,
                poses=self._poses,
                telemetry=given.telemetry,
                frame=None if detected.failed else self._without_delay(given.frame),
                views=located.views,
                targets=mapped.targets,
            )
            decisions = (self.supervisor.finish if given.flight_over else self.supervisor.step)(situation)
        return Guided(tuple(decisions.passed), tuple(decisions.withheld), self.supervisor.statuses)

    def _fence_about(self, surface: GroundSurface) -> Fence:
        if self._fence is None or self._fence[0] != surface.home_ne_m:
            if self._fence_deg is None:
                fence = Fence.circle(surface.home_ne_m, self._settings.guidance.fence_radius_m)
            else:
                fence = Fence.from_lat_lon(self._fence_deg, surface.local)
            self._fence = surface.home_ne_m, fence
        return self._fence[1]

    def _without_delay(self, frame: Frame | None) -> Frame | None:
        """The frame with the camera's known delay taken out of its stamps."""
        delay_s = self._settings.locate.camera_delay_s
        if frame is None or not delay_s:
            return frame
        right_s = None if frame.right_exposed_s is None else frame.right_exposed_s - delay_s
        return replace(frame, exposed_s=frame.exposed_s - delay_s, right_exposed_s=right_s)


def _tasks(settings: Settings, assets: Assets, search: Search | None, workers: Workers) -> dict[Order, Task]:
    """The task that each order starts."""
    tasks: dict[Order, Task] = {}
    if settings.guidance.enabled:
        from payload.guidance.search.mission import SearchMission

        tasks[Order.SEARCH] = tasks[Order.WATCH] = SearchMission(settings, assets.lens, search, workers)
    if settings.guidance.enabled and settings.vehicle.kind == "copter" and assets.rig is not None:
        from payload.guidance.landing.mission import LandingMission

        tasks[Order.LAND] = LandingMission(settings, assets.rig, workers)
    return tasks
