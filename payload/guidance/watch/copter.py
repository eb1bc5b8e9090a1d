"""Keeps a copter at its stand-off point."""

import cmath
import math
from collections.abc import Iterator
from concurrent.futures import Executor, Future

import numpy as np

from payload.geometry.rotations import from_euler
from payload.guidance.detours import copter_way, is_clear_for_copter
from payload.guidance.gate import LOOK_AHEAD_S
from payload.guidance.search.airspace import within_limits
from payload.guidance.task import Situation
from payload.guidance.watch import standoff
from payload.guidance.watch.subject import Subject
from payload.records.requests import Move, Steering
from payload.settings import Settings

# Only the steady lean into the wind counts; following a manoeuvre's lean would oscillate.
LEAN_SMOOTHING_S = 8.0
KEEP_M = 5.0  # from the fence
REPLAN_S, VIA_REACHED_M = 2.0, 5.0
BACK_OFF_M = np.geomspace(10, 640, 19)
BEARINGS = np.exp(1j * np.radians(sorted(range(-165, 181, 15), key=abs)))
SWERVES = np.exp(1j * np.radians([0, 30, -30, 60, -60, 80, -80]))
# What the wanted velocity may be multiplied by, from the least change to a stop.
COMPROMISES = np.array(
    sorted(
        [*np.outer((1.0, 0.6, 0.3, 0.1), SWERVES * SWERVES.real).flat, 0], key=lambda share: abs(share - 1)
    )
)


class CopterWatch:
    path, failures = None, 0  # it plans nothing

    def __init__(self, settings: Settings, worker: Executor | None = None) -> None:
        """Without a worker it finds no way round a keep-out zone, and stops in front of it."""
        self._worker = worker
        self._limits, self._leans = settings.vehicle, not settings.camera.gimbal
        self._heights_m = settings.guidance.min_clearance_m, settings.guidance.max_height_m
        self.reset()

    def warm_up(self) -> None:
        pass

    def reset(self) -> None:
        self._lean = 0j  # roll + i pitch, turned by the yaw so that it stays put as the copter turns
        self._last_s = math.inf
        self._yaw_rad: float | None = None
        self._detour: list[complex] = []
        self._job: Future[list[complex] | None] | None = None
        self._asked_s = -math.inf

    def options(self, situation: Situation, subject: Subject) -> Iterator[Steering]:
        """Requests to try, best first: straight to the stand-off point, along the fence, then a vertical
        climb.
        """
        vehicle, limits = situation.vehicle, self._limits
        assert vehicle is not None
        here_m, station = complex(*vehicle.position_ned_m[:2]), self._station(situation, subject)
        if (via_m := self._via(situation, here_m, station.place_m)) is None:
            wanted_m_s = standoff.velocity_m_s(station.place_m - here_m, subject.velocity_m_s, limits)
        else:
            wanted_m_s = standoff.velocity_m_s(via_m - here_m, 0j, limits)
        velocities_m_s = wanted_m_s * COMPROMISES
        stopping_s = max(LOOK_AHEAD_S, abs(wanted_m_s) / limits.max_acceleration_m_s2)
        ends_m = here_m + stopping_s * velocities_m_s
        margins_m = situation.fence.margin_m(ends_m.real, ends_m.imag)
        grounds_m = situation.ground.height_amsl_m(ends_m.real.copy(), ends_m.imag.copy())
        alt_m = within_limits(
            subject.watch_from_amsl_m, np.fmax(grounds_m[0], grounds_m[-1]), self._heights_m
        )
        down_m_s = np.clip(
            (vehicle.alt_amsl_m - alt_m) / LOOK_AHEAD_S, -limits.max_climb_m_s, limits.max_descent_m_s
        )
        is_clear = grounds_m <= np.fmax(vehicle.alt_amsl_m - self._heights_m[0], grounds_m[-1])
        for velocity in velocities_m_s[is_clear & (margins_m >= min(KEEP_M, margins_m[-1]))].tolist():
            yield Move(vehicle.measured_s, (velocity.real, velocity.imag, float(down_m_s)), station.yaw_rad)

    def _via(self, situation: Situation, here_m: complex, goal_m: complex) -> complex | None:
        """The corner to head for, while a keep-out zone is in the way. The way is planned beside the loop."""
        fence = situation.fence
        if not (fence.zones_ne_m and self._worker) or is_clear_for_copter(fence, here_m, goal_m):
            self._detour = []
            return None
        if self._job and self._job.done():
            self._detour, self._job = self._job.result() or [], None
        if self._job is None and situation.now_s - self._asked_s >= REPLAN_S:
            self._job, self._asked_s = self._worker.submit(copter_way, fence, here_m, goal_m), situation.now_s
        while self._detour and abs(self._detour[0] - here_m) < VIA_REACHED_M:
            del self._detour[0]
        return self._detour[0] if self._detour else None

    def _station(self, situation: Situation, subject: Subject) -> standoff.Standoff:
        """The nearest stand-off point, or if that is outside the fence, the first one around the target
        inside it.
        """
        vehicle = situation.vehicle
        assert vehicle is not None
        roll_rad, pitch_rad, yaw_rad = vehicle.attitude_rad
        facing = cmath.rect(1.0, yaw_rad)
        gain = min(max(vehicle.measured_s - self._last_s, 0.0) / LEAN_SMOOTHING_S, 1.0)
        self._lean += gain * (complex(roll_rad, pitch_rad) * facing - self._lean)
        lean, axis = self._leans * self._lean / facing, subject.carrier_from_camera[:, 2]
        nearest = standoff.station(
            complex(*vehicle.position_ned_m[:2]),
            yaw_rad if self._yaw_rad is None else self._yaw_rad,
            subject.place_m,
            max(vehicle.alt_amsl_m - subject.alt_amsl_m, 1.0),
            axis,
            from_euler(lean.real, lean.imag, 0.0) @ axis,
        )
        self._last_s, self._yaw_rad = vehicle.measured_s, nearest.yaw_rad
        places_m = subject.place_m + (nearest.place_m - subject.place_m) * BEARINGS
        is_inside = situation.fence.margin_m(places_m.real, places_m.imag) >= KEEP_M
        if not is_inside.any() and situation.fence.zones_ne_m:  # the target is in a zone, or beside one
            places_m = (
                subject.place_m + np.outer(BACK_OFF_M, BEARINGS * cmath.rect(1.0, yaw_rad + math.pi)).ravel()
            )
            is_inside = situation.fence.margin_m(places_m.real, places_m.imag) >= 2 * KEEP_M
        return standoff.Standoff(complex(places_m[is_inside.argmax()]), nearest.yaw_rad)
