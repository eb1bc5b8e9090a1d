"""Steers to keep one target in view, and holds somewhere safe whenever it cannot."""

import math

import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.rotations import body_from_camera, from_euler, to_euler
from payload.guidance.gimbal.aim import within_gimbal_limits
from payload.guidance.search.airspace import within_limits
from payload.guidance.search.route_follower import RouteFollower
from payload.guidance.task import Situation, Workers
from payload.guidance.watch.copter import CopterWatch
from payload.guidance.watch.motion import PlannedPath
from payload.guidance.watch.plane import PlaneWatch
from payload.guidance.watch.subject import Subject, whereabouts
from payload.records.arrays import Vec2
from payload.records.requests import Request, Severity, StatusText, Steering
from payload.records.step import VehicleState
from payload.records.targets import Skip, Target
from payload.settings import Settings

STEER_EVERY_S = 0.09
TELL_AFTER_S = 5.0  # of holding
GIMBAL_AGE_S = 0.3  # its newest report may be older than the aircraft's
SHOWN_POINTS = 24


class Watcher:
    def __init__(self, settings: Settings, lens: Lens, workers: Workers) -> None:
        self._settings, self._pilot = settings, RouteFollower(settings)
        is_plane = settings.vehicle.kind == "plane"
        self._craft = (
            PlaneWatch(settings, lens, workers.planner) if is_plane else CopterWatch(settings, workers.vision)
        )
        self._carrier_from_camera = body_from_camera(settings.camera.mount_deg)
        self.reset()

    def warm_up(self) -> None:
        self._craft.warm_up()

    def reset(self) -> None:
        self._craft.reset()
        self.path: tuple[Vec2, ...] = ()  # latitudes and longitudes, for the operator
        self._shown: PlannedPath | None = None
        self._height_m = self._settings.watch.height_m
        self._hold: Steering | None = None
        self._steered_s, self._tell_s = -math.inf, math.inf
        self._frames = self._sightings = 0

    @property
    def figures(self) -> tuple[tuple[str, float], ...]:
        seen = round(self._sightings / max(self._frames, 1), 2)
        return ("seen share", seen), ("failed plans", self._craft.failures)

    def step(self, situation: Situation, target: Target) -> list[Request]:
        ids = (target.id, *target.aliases)
        self._frames += len(situation.views)
        self._sightings += sum(any(s.target_id in ids for s in view.sightings) for view in situation.views)
        vehicle = situation.vehicle
        if vehicle is None or situation.now_s - self._steered_s < STEER_EVERY_S:
            return []
        self._steered_s, subject = situation.now_s, self._subject(situation, vehicle, target)
        options = self._craft.options(situation, subject)
        steering = next((option for option in options if self._pilot.allows(option, situation)), None)
        self._show(situation)
        if steering is None:
            return self._keep_holding(situation, subject)
        self._hold = None
        return [steering]

    def _subject(self, situation: Situation, vehicle: VehicleState, target: Target) -> Subject:
        guidance = self._settings.guidance
        if self._height_m is None:
            ground_m = float(situation.ground.height_amsl_m(*vehicle.position_ned_m[:2]))
            self._height_m = vehicle.alt_amsl_m - (target.alt_amsl_m if math.isnan(ground_m) else ground_m)
        heights_m = guidance.min_clearance_m, guidance.max_height_m
        alt_amsl_m = float(within_limits(target.alt_amsl_m + self._height_m, target.alt_amsl_m, heights_m))
        if situation.gimbal:  # it follows the target, so a copter stands off as for the gimbal's usual angles
            _, pitch_rad, yaw_rad = map(math.radians, self._settings.camera.mount_deg)
            rest = within_gimbal_limits(pitch_rad, yaw_rad, situation.gimbal)
            self._carrier_from_camera = body_from_camera((0.0, *np.degrees((rest.pitch_rad, rest.yaw_rad))))
        elif self._settings.camera.gimbal:
            pose = situation.poses.at(vehicle.measured_s - GIMBAL_AGE_S)
            if not isinstance(pose, Skip):
                level_from_ned = from_euler(0.0, 0.0, to_euler(pose.ned_from_body)[2]).T
                self._carrier_from_camera = level_from_ned @ pose.camera.ned_from_camera
        place_m, velocity_m_s = whereabouts(target, situation, vehicle.measured_s)
        return Subject(
            place_m, velocity_m_s, target.alt_amsl_m, alt_amsl_m, self._carrier_from_camera, situation.gimbal
        )

    def _keep_holding(self, situation: Situation, subject: Subject) -> list[Request]:
        if self._hold is None:
            self._tell_s = situation.now_s + TELL_AFTER_S
        self._hold = hold = self._pilot.keep_holding(self._hold, situation, subject.watch_from_amsl_m)
        if situation.now_s < self._tell_s:
            return [hold]
        self._tell_s = math.inf
        return [hold, StatusText(situation.now_s, "Watch has no safe path: holding", Severity.WARNING)]

    def _show(self, situation: Situation) -> None:
        path = self._craft.path
        if path is None:
            self.path = ()
        elif path is not self._shown:
            places_m = path.at(np.linspace(path.start_s, path.times_s[-1], SHOWN_POINTS)).place_m
            lats_deg, lons_deg = np.round(
                situation.local.to_lat_lon(places_m.real, places_m.imag), 6
            ).tolist()
            self.path = tuple(zip(lats_deg, lons_deg, strict=True))
        self._shown = path
