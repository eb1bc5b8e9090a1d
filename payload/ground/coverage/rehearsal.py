"""Flies a route with the simulator's airframes and controllers, so that turns and wind tilt the camera."""

import math
from itertools import pairwise

import numpy as np

from payload.errors import InputError
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler, wrap_angle
from payload.ground.coverage.route import MissionRoute, Stop, ground_amsl_m
from payload.ground.coverage.sortie import MAX_FLIGHT_S, Sortie, view_period_s
from payload.guidance.gate import loiter_radius_m
from payload.records.arrays import Vec2, Vec3
from payload.settings import Settings
from payload.sim.aircraft.airframes import STILL, Copter, Plane
from payload.sim.aircraft.copter_control import CopterControl
from payload.sim.aircraft.motion import TICK_S, MotionState
from payload.sim.aircraft.plane_control import HEIGHT_LAG_S, PlaneControl
from payload.sim.scenario import Aircraft

MAX_WIND_SHARE = 0.9  # of a plane's airspeed
MAX_COPTER_WIND_M_S = 15.0
TICKS_A_DECISION = 5
NO_FLOOR_M = math.inf


def rehearse(name: str, route: MissionRoute, settings: Settings, lens: Lens, wind_ne_m_s: Vec2) -> Sortie:
    pilot = _Pilot(route, settings, wind_ne_m_s)
    legs_s = sum(
        math.dist(a.place_ned_m, b.place_ned_m) / pilot.speed_m_s(b) for a, b in pairwise(route.stops)
    )
    _check_duration(legs_s + sum(stop.wait_s for stop in route.stops))
    positions = [stop.place_ned_m for stop in route.stops]
    for index, stop in enumerate(route.stops):
        if index:
            pilot.fly_leg(
                positions[index - 1], stop, positions[index + 1] if index + 1 < len(positions) else None
            )
        if stop.turns > 0 or stop.wait_s > 0:
            pilot.loiter(stop)
    if len(pilot.views) < 2:
        raise InputError("it goes nowhere: it needs two waypoints, or a loiter")
    return Sortie(name, settings, lens, route.local, route.ground, pilot.views)


def _check_duration(seconds: float) -> None:
    if seconds > MAX_FLIGHT_S:
        raise InputError(f"it takes more than the limit of {MAX_FLIGHT_S / 3600:g} hours to fly")


class _Pilot:
    def __init__(self, route: MissionRoute, settings: Settings, wind_ne_m_s: Vec2) -> None:
        self._ground, self._settings, self._wind = route.ground, settings, (*wind_ne_m_s, 0.0)
        self._is_plane = settings.vehicle.kind == "plane"
        self._mount, self._period_s = body_from_camera(settings.camera.mount_deg), view_period_s(settings)
        self.views: list[PosedFrame] = []
        start = route.stops[0].place_ned_m
        ahead = next(
            (s.place_ned_m for s in route.stops if math.dist(s.place_ned_m[:2], start[:2]) > 1), start
        )
        state = MotionState(
            0.0, start, STILL, (0, 0, math.atan2(ahead[1] - start[1], ahead[0] - start[0])), STILL, 0, False
        )
        limits = settings.vehicle.model_dump(include={"kind", "max_bank_deg", "max_roll_rate_deg_s"})
        aircraft = Aircraft.model_construct(speed_m_s=self.speed_m_s(route.stops[0]), **limits)
        self._frame = Plane(aircraft, state, self._wind) if self._is_plane else Copter(state, self._wind)
        self._control = (PlaneControl if self._is_plane else CopterControl)(aircraft, self._frame.state)

    def speed_m_s(self, stop: Stop) -> float:
        vehicle, wind_m_s = self._settings.vehicle, math.hypot(*self._wind)
        speed_m_s = stop.speed_m_s or self._settings.search.speed_m_s or self._settings.vehicle.cruise_m_s
        if self._is_plane:
            speed_m_s = min(max(speed_m_s, vehicle.min_airspeed_m_s), vehicle.max_airspeed_m_s)
        if wind_m_s > (MAX_WIND_SHARE * speed_m_s if self._is_plane else MAX_COPTER_WIND_M_S):
            raise InputError(
                f"a {vehicle.kind} at {speed_m_s:g} m/s cannot fly it in a wind of {wind_m_s:.1f} m/s"
            )
        return speed_m_s

    def fly_leg(self, start: Vec3, stop: Stop, following: Vec3 | None) -> None:
        end, control = stop.place_ned_m, self._control
        control.fly_leg(start, end)
        control.speed_m_s = self.speed_m_s(stop)
        while True:
            control.destination = end
            if control.leg_done(self._frame.state, following):
                return
            control.destination = (*end[:2], self._down_m(start, stop))
            self._advance()

    def _down_m(self, start: Vec3, stop: Stop) -> float:
        """The height changes evenly along a leg, above the sea or else above the terrain."""
        state, end = self._frame.state, stop.place_ned_m
        lead_m = math.hypot(*state.velocity_ned_m_s[:2]) * (HEIGHT_LAG_S if self._is_plane else 1.0)
        left_m = max(math.dist(state.position_ned_m[:2], end[:2]) - lead_m, 0.0)
        share = min(left_m / max(math.dist(start[:2], end[:2]), 1e-6), 1.0)
        north_m, east_m, down_m = (b + share * (a - b) for a, b in zip(start, end, strict=True))
        if not stop.follows_terrain:
            return down_m
        first, last, here = (ground_amsl_m(self._ground, *at[:2]) for at in (start, end, (north_m, east_m)))
        return down_m - (here - last - share * (first - last))

    def loiter(self, stop: Stop) -> None:
        control, centre = self._control, stop.place_ned_m
        sense = math.copysign(1.0, stop.radius_m)
        radius_m = abs(stop.radius_m) if abs(stop.radius_m) > 1 else loiter_radius_m(self._settings.vehicle)
        if isinstance(control, PlaneControl):
            control.go_to(centre, clockwise=sense > 0)
            control.radius_m = radius_m
        else:
            control.go_to(centre)
        is_circling = self._is_plane or (stop.turns > 0 and abs(stop.radius_m) > 1)
        until_s, turned_rad = self._frame.state.t_s + stop.wait_s, 0.0
        while self._frame.state.t_s < until_s or (is_circling and abs(turned_rad) < math.tau * stop.turns):
            bearing = self._bearing_rad(centre)
            if isinstance(control, CopterControl) and is_circling:
                ahead = bearing + sense * 0.5
                control.go_to(
                    (
                        centre[0] + radius_m * math.cos(ahead),
                        centre[1] + radius_m * math.sin(ahead),
                        centre[2],
                    )
                )
                control.yaw_rad = wrap_angle(bearing + math.pi)  # a circling copter faces the middle
            self._advance()
            turned_rad += wrap_angle(self._bearing_rad(centre) - bearing)

    def _bearing_rad(self, centre: Vec3) -> float:
        north_m, east_m, _ = self._frame.state.position_ned_m
        return math.atan2(east_m - centre[1], north_m - centre[0])

    def _advance(self) -> None:
        for _ in range(TICKS_A_DECISION):
            state = self._frame.state
            if state.t_s >= len(self.views) * self._period_s - 1e-9:
                self._expose(state)
            self._frame.step(state.t_s + TICK_S, self._control.step(state), self._wind, NO_FLOOR_M)  # type: ignore[arg-type]
        _check_duration(state.t_s)

    def _expose(self, state: MotionState) -> None:
        camera, ned_from_body = self._settings.camera, from_euler(*state.attitude_rad)
        carrier = from_euler(0.0, 0.0, state.attitude_rad[2]) if camera.gimbal else ned_from_body
        pose = CameraPose(
            np.array(state.position_ned_m) + ned_from_body @ camera.lever_arm_m, carrier @ self._mount
        )
        self.views.append(PosedFrame(len(self.views) * self._period_s, pose, 0.0, 0.0))
