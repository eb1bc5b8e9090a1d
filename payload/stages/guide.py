"""The last stage: the tasks propose, and the supervisor and the gate decide what is sent."""

from dataclasses import dataclass, replace

from payload.errors import InputError
from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.search.search import Search
from payload.geometry.fence import Fence
from payload.guidance.assignment import Assignment
from payload.guidance.gate import loiter_radius_m
from payload.guidance.gimbal.pointer import GimbalPointer
from payload.guidance.keep_out import with_room
from payload.guidance.supervisor import Supervisor
from payload.guidance.task import Looks, Situation, Task, Workers
from payload.guidance.tasking.checks import check_in_flight
from payload.records.arrays import Vec2
from payload.records.frame import Frame
from payload.records.requests import Request
from payload.records.step import TaskStatus, VehicleState
from payload.records.tasking import NewTasking
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.stages.aircraft import AircraftState
from payload.stages.detect import Detected
from payload.stages.inputs import Assets, OnError, StepInput
from payload.stages.locate import Located
from payload.stages.mapping import Mapped
from payload.stages.tasking import Prepared, bounds_of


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
        self._settings, self._bounds, self._poses = settings, bounds_of(settings, assets), poses
        self.tasks = _tasks(settings, assets, search, workers) if workers else {}
        self._lookers = [task for task in dict.fromkeys(self.tasks.values()) if isinstance(task, Looks)]
        self._pointer = GimbalPointer(settings.camera, assets.lens) if settings.points_gimbal else None
        self._zoom = 1.0
        self.supervisor = Supervisor(settings, self.tasks, on_error)
        self._fence: tuple[Vec2, Fence] | None = None  # with the home that it was made for
        self._situation: Situation | None = None  # the last

    def warm_up(self) -> None:
        for task in set(self.tasks.values()):
            task.warm_up()

    @property
    def home_deg(self) -> Vec2 | None:
        if (situation := self._situation) is None:
            return None
        lat_deg, lon_deg = situation.local.to_lat_lon(*situation.home_ne_m)
        return float(lat_deg), float(lon_deg)

    def check_now(self, prepared: Prepared) -> None:
        """Raises InputError if the aircraft cannot take the task at this moment."""
        if self.supervisor.is_landing:
            raise InputError("a landing is under way; abort it first")
        if (situation := self._situation) is None or not self._settings.guidance.enabled:
            return
        if (vehicle := situation.vehicle) is None and self.supervisor.is_steering:
            raise InputError("the aircraft's position is not known")
        beat = vehicle.heartbeat if vehicle and not vehicle.on_ground else None
        if vehicle and beat and beat.guided and beat.armed:
            fence = prepared.bounds.fence(situation.local, situation.home_ne_m)
            check_in_flight(situation.fence, fence, vehicle, self._settings)

    def retask(self, prepared: Prepared, search: Search | None, record: NewTasking) -> None:
        self._settings, self._bounds, self._fence = prepared.settings, prepared.bounds, None
        for task in set(self.tasks.values()):
            task.retask(Assignment(prepared.settings, search, prepared.sweep))
        self.supervisor.retask(prepared.settings, record.received_s, bool(record.fault))

    def step(
        self, given: StepInput, aircraft: AircraftState, detected: Detected, located: Located, mapped: Mapped
    ) -> Guided:
        now_s, surface, pointer = given.now_s, aircraft.surface, self._pointer
        self._zoom = given.frame.zoom if given.frame else self._zoom
        if pointer:
            pointer.hear(given.telemetry)
        if surface is None:
            decisions = self.supervisor.step_without_position(now_s, given.telemetry, given.flight_over)
        else:
            self._situation = situation = Situation(
                now_s=now_s,
                vehicle=aircraft.vehicle,
                local=surface.local,
                ground=surface.ground,
                fence=self._fence_about(surface, aircraft.vehicle),
                home_ne_m=surface.home_ne_m,
                poses=self._poses,
                telemetry=given.telemetry,
                frame=None if detected.failed else self._without_delay(given.frame),
                views=located.views,
                targets=mapped.targets,
                gimbal=pointer.reach if pointer else None,
                zoom=self._zoom,
            )
            decisions = (self.supervisor.finish if given.flight_over else self.supervisor.step)(situation)
            if pointer:
                view = next((view for task in self._lookers if (view := task.view(situation))), None)
                decisions.passed += pointer.step(situation, view, decisions.passed)
        return Guided(tuple(decisions.passed), tuple(decisions.withheld), self.supervisor.statuses)

    def _fence_about(self, surface: GroundSurface, vehicle: VehicleState | None) -> Fence:
        if self._fence is None or self._fence[0] != surface.home_ne_m:
            self._fence = surface.home_ne_m, self._bounds.fence(surface.local, surface.home_ne_m)
        limits, wind_ne_m_s = self._settings.vehicle, vehicle.wind_ne_m_s if vehicle else None
        airspeed_m_s = self._settings.search.speed_m_s or limits.cruise_m_s
        return with_room(self._fence[1], limits, airspeed_m_s, wind_ne_m_s, loiter_radius_m(limits))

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
