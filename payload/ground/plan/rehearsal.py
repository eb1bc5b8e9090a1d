"""Flies the onboard planner against a perfect aircraft, with the target starting at the origin."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from payload.geometry.fence import Fence
from payload.geometry.ground import FlatGround, Ground
from payload.geometry.lens import Lens
from payload.geometry.rotations import body_from_camera, from_euler, wrap_angle
from payload.guidance.gate import loiter_radius_m
from payload.guidance.watch import planner, standoff
from payload.guidance.watch.clearance_map import survey
from payload.guidance.watch.motion import ROW_S, PlaneState, PlannedPath
from payload.guidance.watch.problem import Design, WatchProblem
from payload.guidance.watch.view import edge_normals
from payload.records.arrays import Array
from payload.settings import Settings

YAW_RATE_RAD_S = math.radians(60.0)


@dataclass(frozen=True, slots=True, eq=False)
class Rehearsal:
    settings: Settings
    lens: Lens
    start: PlaneState
    height_m: float  # above the target
    seconds: float
    wind_m_s: complex = 0j
    target_m_s: complex = 0j
    fence: Fence | None = None
    terrain: Ground | None = None

    @property
    def ground(self) -> Ground:
        return self.terrain or FlatGround(0.0)

    @property
    def alt_amsl_m(self) -> float:
        return float(self.ground.height_amsl_m(0.0, 0.0)) + self.height_m

    @property
    def row_count(self) -> int:
        return math.floor(self.seconds / ROW_S + 1e-6) + 1

    def fly(self, solve: Callable[[WatchProblem], PlannedPath] = planner.plan) -> PlannedPath:
        return self._fly_plane(solve) if self.settings.vehicle.kind == "plane" else self._fly_copter()

    def pixels(self, path: PlannedPath) -> Array:
        """Where the target falls at each row, through the real lens."""
        camera, rays = self.settings.camera, []
        mount, offsets_m = (
            body_from_camera(camera.mount_deg),
            self.target_m_s * path.times_s - path.rows.place_m,
        )
        for offset_m, heading_rad, bank_rad in zip(
            offsets_m, path.rows.heading_rad, path.rows.bank_rad, strict=True
        ):
            carrier = from_euler(0.0 if camera.gimbal else bank_rad, 0.0, heading_rad)
            rays.append(
                ((offset_m.real, offset_m.imag, self.height_m) @ carrier - camera.lever_arm_m) @ mount
            )
        return self.lens.project(rays)

    def in_view(self, path: PlannedPath) -> Array:
        return self.lens.contains(self.pixels(path))

    def _fly_plane(self, solve: Callable[[WatchProblem], PlannedPath]) -> PlannedPath:
        design = Design.of(self.settings, loiter_radius_m(self.settings.vehicle))
        normals = edge_normals(self.lens) @ body_from_camera(self.settings.camera.mount_deg).T
        highest_m = self.alt_amsl_m - self.settings.guidance.min_clearance_m if self.terrain else math.inf
        kept, state, path, pieces = round(design.replan_s / ROW_S), self.start, None, []
        for row in range(0, self.row_count, kept):
            t_s, target_m = row * ROW_S, self.target_m_s * row * ROW_S
            problem = WatchProblem(
                design=design,
                start_s=t_s,
                start=state,
                wind_m_s=self.wind_m_s,
                target_m=target_m,
                target_m_s=self.target_m_s,
                height_m=self.height_m,
                normals=normals,
                surroundings=survey(design, state.place_m, target_m, self.fence, self.ground, highest_m),
                previous=path,
            )
            path = solve(problem)
            state = PlaneState(*(column[kept] for column in path.rows))
            pieces.append([column[:kept] for column in path.rows])
        return PlannedPath(
            0.0, PlaneState(*(np.concatenate(parts)[: self.row_count] for parts in zip(*pieces, strict=True)))
        )

    def _fly_copter(self) -> PlannedPath:
        """From a hover. It is taken to stay level."""
        limits, axis = self.settings.vehicle, body_from_camera(self.settings.camera.mount_deg)[:, 2]
        place_m, yaw_rad, velocity_m_s, rows = self.start.place_m, self.start.heading_rad, 0j, []
        for row in range(self.row_count):
            rows.append((place_m, yaw_rad, abs(velocity_m_s - self.wind_m_s), 0.0))
            target_m = self.target_m_s * row * ROW_S
            station = standoff.station(place_m, yaw_rad, target_m, self.height_m, axis, axis)
            wanted_m_s = standoff.velocity_m_s(station.place_m - place_m, self.target_m_s, limits)
            change_m_s = standoff.capped(wanted_m_s - velocity_m_s, limits.max_acceleration_m_s2 * ROW_S)
            place_m, velocity_m_s = (
                place_m + (velocity_m_s + change_m_s / 2) * ROW_S,
                velocity_m_s + change_m_s,
            )
            yaw_rad += standoff.capped(wrap_angle(station.yaw_rad - yaw_rad), YAW_RATE_RAD_S * ROW_S).real
        return PlannedPath(0.0, PlaneState(*map(np.array, zip(*rows, strict=True))))
