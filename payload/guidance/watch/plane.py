"""Keeps a plane on the newest good path, while the next is planned beside the loop."""

import cmath
import math
from collections.abc import Iterator
from concurrent.futures import Executor, Future

import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.photo_lens import zoomed
from payload.guidance.gate import LOITER_POINT_S, LOOK_AHEAD_S, loiter_radius_m
from payload.guidance.gimbal.aim import reach_normals
from payload.guidance.keep_out import with_room
from payload.guidance.search.airspace import within_limits
from payload.guidance.task import Situation
from payload.guidance.watch import planner
from payload.guidance.watch.clearance_map import survey
from payload.guidance.watch.follower import banked, follow
from payload.guidance.watch.motion import ROW_S, PlaneState, PlannedPath, fly
from payload.guidance.watch.problem import Design, WatchProblem
from payload.guidance.watch.subject import Subject
from payload.guidance.watch.turn_share import TurnShare
from payload.guidance.watch.view import edge_normals
from payload.records.arrays import Array
from payload.records.requests import Steering
from payload.records.step import VehicleState
from payload.records.telemetry import Autopilot
from payload.settings import Settings

LEAD_ROWS = 7  # a new path begins this far ahead, to allow for the solve and the autopilot's lag
USABLE_SHARE = 0.7  # of a path; its end is planned with no thought for what follows
ASTRAY_TURN_RADII, ASTRAY_RAD = 2.0, 1.0
RETRY_S = 0.5
SMOOTHING_S = 5.0  # of the wind and the pitch
CLEARANCE_SPARE_M = 2.0
RING = np.append(0.0, np.exp(1j * np.linspace(0, math.tau, 16, endpoint=False)))


class PlaneWatch:
    def __init__(self, settings: Settings, lens: Lens, worker: Executor) -> None:
        self._loiter_m, self._worker = loiter_radius_m(settings.vehicle), worker
        self._design = Design.of(settings, self._loiter_m)
        self._heights_m = settings.guidance.min_clearance_m, settings.guidance.max_height_m
        self._limits = settings.vehicle
        self._lens = lens
        self._job: Future[PlannedPath] | None = None
        self.failures = 0
        self._turn_share = TurnShare()
        self.reset()

    def warm_up(self) -> None:
        self._worker.submit(planner.prepare, self._design)

    def reset(self) -> None:
        """A running solve is left to finish, so that there is never more than one."""
        self.path: PlannedPath | None = None
        self._lead_in: PlannedPath | None = None  # to the start of the path being planned, if that is wanted
        self._due_s = self._smoothed_s = -math.inf
        self._wind_m_s, self._pitch_rad = 0j, 0.0

    def options(self, situation: Situation, subject: Subject) -> Iterator[Steering]:
        """Requests to try, best first. There is none without a good path."""
        vehicle = situation.vehicle
        assert vehicle is not None
        state, t_s = self._sense(vehicle), vehicle.measured_s
        self._turn_share.hear(t_s, state)
        self._collect(t_s, state)
        if self._job is None and t_s >= self._due_s:
            self._job = self._worker.submit(planner.plan, self._problem(situation, vehicle, state, subject))
        if self.path is None or not self._could_circle(situation, vehicle):
            return
        airspeed_m_s, bank_rad = follow(self.path, t_s, state, self._design.limits)
        soon_m = self.path.at(t_s + LOOK_AHEAD_S).place_m
        ground_m = situation.ground.height_amsl_m(soon_m.real, soon_m.imag)
        alt_m = float(within_limits(subject.watch_from_amsl_m, ground_m, self._heights_m))
        for alt_amsl_m in (alt_m, vehicle.alt_amsl_m, alt_m - 5.0):  # the ground may rise or fall away
            yield banked(t_s, state.heading_rad, airspeed_m_s, bank_rad, alt_amsl_m)

    def _sense(self, vehicle: VehicleState) -> PlaneState:
        """Without the autopilot's wind it is worked out from the airspeed, measured or asked for."""
        limits, (bank_rad, pitch_rad, heading_rad) = self._design.limits, vehicle.attitude_rad
        velocity_m_s, airspeed_m_s = complex(*vehicle.velocity_ned_m_s[:2]), vehicle.airspeed_m_s
        if vehicle.wind_ne_m_s is not None:
            wind_m_s = complex(*vehicle.wind_ne_m_s)
        else:
            asked_m_s = self.path.at(vehicle.measured_s).airspeed_m_s if self.path else abs(velocity_m_s)
            wind_m_s = velocity_m_s - cmath.rect(airspeed_m_s or asked_m_s, heading_rad)
        gain = min((vehicle.measured_s - self._smoothed_s) / SMOOTHING_S, 1.0)
        self._smoothed_s = vehicle.measured_s
        self._wind_m_s += gain * (wind_m_s - self._wind_m_s)
        self._pitch_rad += gain * (pitch_rad - self._pitch_rad)
        airspeed_m_s = airspeed_m_s or abs(velocity_m_s - self._wind_m_s)
        return PlaneState(
            complex(*vehicle.position_ned_m[:2]),
            heading_rad,
            min(max(airspeed_m_s, limits.min_airspeed_m_s), limits.max_airspeed_m_s),
            min(max(bank_rad, -limits.bank_rad), limits.bank_rad),
        )

    def _collect(self, t_s: float, state: PlaneState) -> None:
        if self._job is not None and self._job.done():
            job, self._job = self._job, None
            if job.cancelled() or job.exception() is not None:
                self.failures, self._due_s = self.failures + 1, t_s + RETRY_S
            elif self._lead_in and self._is_good(path := self._lead_in.then(job.result()), t_s, state):
                self.path = path
        if self.path is not None and not self._is_good(self.path, t_s, state):
            self.path, self._due_s = None, -math.inf

    def _is_good(self, path: PlannedPath, t_s: float, state: PlaneState) -> bool:
        planned = path.at(t_s)
        return bool(
            t_s - path.start_s < USABLE_SHARE * self._design.horizon_s
            and abs(planned.place_m - state.place_m) < ASTRAY_TURN_RADII * self._design.limits.turn_radius_m
            and math.cos(planned.heading_rad - state.heading_rad) > math.cos(ASTRAY_RAD)
        )

    def _problem(
        self, situation: Situation, vehicle: VehicleState, state: PlaneState, subject: Subject
    ) -> WatchProblem:
        design, t_s, lead_s = self._design, vehicle.measured_s, LEAD_ROWS * ROW_S
        airspeeds_m_s, banks_rad = np.full(LEAD_ROWS, state.airspeed_m_s), np.full(LEAD_ROWS, state.bank_rad)
        if self.path is not None:
            banks_rad = self.path.at(t_s + ROW_S * np.arange(1, LEAD_ROWS + 1)).bank_rad
        turn_share = self._turn_share.value
        self._lead_in = fly(t_s, state, airspeeds_m_s, banks_rad, ROW_S, self._wind_m_s, turn_share)
        self._due_s = t_s + design.replan_s - ROW_S / 2
        lowest_m = min(vehicle.alt_amsl_m, subject.watch_from_amsl_m)
        highest_ground_m = lowest_m - self._heights_m[0] - CLEARANCE_SPARE_M
        # A watch may fly at any airspeed, and the fastest needs most room to turn away from a zone.
        wind_ne_m_s, fastest_m_s = (self._wind_m_s.real, self._wind_m_s.imag), self._limits.max_airspeed_m_s
        fence = with_room(situation.fence, self._limits, fastest_m_s, wind_ne_m_s, self._loiter_m)
        return WatchProblem(
            design=design,
            start_s=t_s + lead_s,
            start=self._lead_in.at(t_s + lead_s),
            wind_m_s=self._wind_m_s,
            target_m=subject.place_m + lead_s * subject.velocity_m_s,
            target_m_s=subject.velocity_m_s,
            height_m=max(vehicle.alt_amsl_m - subject.alt_amsl_m, 1.0),
            normals=self._view_normals(subject, situation.zoom),
            pitch_rad=self._pitch_rad if design.banks_camera else 0.0,
            surroundings=survey(
                design, state.place_m, subject.place_m, fence, situation.ground, highest_ground_m
            ),
            previous=self.path,
            turn_share=turn_share,
            sets_airspeed=not (vehicle.heartbeat and vehicle.heartbeat.autopilot is Autopilot.PX4),
        )

    def _view_normals(self, subject: Subject, zoom: float) -> Array:
        """With a gimbal that is pointed, the path need only keep the target within its reach."""
        normals = edge_normals(zoomed(self._lens, zoom))
        if subject.gimbal is None:
            return normals @ subject.carrier_from_camera.T
        top, right, *_ = np.arcsin(normals[:, 2]).tolist()
        return reach_normals(subject.gimbal, half_width_rad=right, half_height_rad=top)

    def _could_circle(self, situation: Situation, vehicle: VehicleState) -> bool:
        """Whether the circle that the autopilot would fly is safe.

        If the payload died after this request, the plane would circle there, so that circle must clear the
        fence and the ground.
        """
        centre_m = complex(*vehicle.position_ned_m[:2]) + LOITER_POINT_S * complex(
            *vehicle.velocity_ned_m_s[:2]
        )
        ring_m = centre_m + self._loiter_m * RING
        highest_m = situation.ground.height_amsl_m(ring_m.real.copy(), ring_m.imag.copy()).max()
        return bool(
            situation.fence.boundary_margin_m(centre_m.real, centre_m.imag) >= self._loiter_m
            and vehicle.alt_amsl_m - highest_m >= self._heights_m[0]
        )
