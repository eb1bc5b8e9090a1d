"""Points the gimbal for the task in command, until the operator takes it."""

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from payload.estimation.aircraft.pose_history import BodyPose
from payload.geometry.lens import Lens
from payload.geometry.rotations import to_euler
from payload.guidance.gimbal.aim import (
    Aim,
    aim_along,
    angle_between_rad,
    is_near_yaw_stop,
    within_gimbal_limits,
)
from payload.guidance.gimbal.takeover import TakeoverWatch
from payload.guidance.task import Situation, View
from payload.guidance.watch.subject import whereabouts
from payload.records.requests import CommandAnswer, PointGimbal, ReleaseGimbal, Request, Severity, StatusText
from payload.records.targets import Skip, Target
from payload.records.telemetry import GimbalLimits, Order, Telemetry
from payload.settings.camera import CameraSettings

STARTS = (Order.SEARCH, Order.WATCH, Order.RESUME)
REPORT_AGE_S = 0.2  # the gimbal's newest report may be older than the aircraft's
LIMITS_DUE_S = 8.0
# Commands are this far apart so that the operator's own has time to show. A narrow view needs them sooner.
SLOWEST_S, FASTEST_S, WIDE_VIEW_RAD = 0.5, 0.15, math.radians(40.0)
REPEAT_S, LAG_S = 1.0, 0.15
STEP_SHARE = 0.04  # of the field of view: a smaller change of aim is not sent
SWEEP_SIDES, SWEEP_DWELL_S, SWEEP_YAW_RAD = (0, -1, 0, 1), 1.5, math.radians(45.0)


class PointerState(Enum):
    IDLE = auto()
    POINTING = auto()
    YIELDED = auto()  # until the operator's next order


class GimbalPointer:
    def __init__(self, camera: CameraSettings, lens: Lens) -> None:
        self._camera, self._lens = camera, lens
        self._watch, self._state = TakeoverWatch(), PointerState.IDLE
        self._limits: GimbalLimits | None = None
        self._aim: Aim | None = None
        self._begun_s = self._sent_s = -math.inf

    @property
    def reach(self) -> GimbalLimits | None:
        """What a task may count on. None if the gimbal stays where it is, or where the operator puts it."""
        return None if self._state is PointerState.YIELDED else self._limits

    def hear(self, telemetry: Sequence[Telemetry]) -> None:
        for record in telemetry:
            if isinstance(record, GimbalLimits):
                self._limits = record
            self._watch.hear(record)

    def step(self, situation: Situation, view: View | None, passed: Sequence[Request]) -> list[Request]:
        """`view` is what the task in command wants to see, and `passed` what this step sends besides."""
        now_s = situation.now_s
        answers = (each for each in passed if isinstance(each, CommandAnswer) and each.accepted)
        if self._state is PointerState.YIELDED and any(each.command.order in STARTS for each in answers):
            self._state = PointerState.IDLE
        if view is None and self._state is PointerState.POINTING:
            self._state = PointerState.IDLE
            return [ReleaseGimbal(now_s)] if self._aim else []
        if view is None or self._state is PointerState.YIELDED:
            return []
        if self._state is PointerState.IDLE:
            self._state, self._aim, self._begun_s = PointerState.POINTING, None, now_s
        pose = situation.poses.at(situation.vehicle.measured_s - REPORT_AGE_S) if situation.vehicle else None
        if self._limits is None:
            is_overdue = now_s - self._begun_s > LIMITS_DUE_S
            return self._yield(now_s, "no gimbal manager answers") if is_overdue else []
        if pose is None or isinstance(pose, Skip):
            return []
        if self._aim is None:
            self._watch.begin(now_s)
        else:
            self._judge(now_s, pose, self._aim, self._limits)
        if self._watch.cause:
            return self._yield(now_s, self._watch.cause)
        return self._point(situation, view, self._limits)

    def _yield(self, now_s: float, cause: str) -> list[Request]:
        self._state = PointerState.YIELDED
        return [ReleaseGimbal(now_s), StatusText(now_s, f"Gimbal not pointed: {cause}", Severity.WARNING)]

    def _judge(self, now_s: float, pose: BodyPose, aim: Aim, limits: GimbalLimits) -> None:
        heading_rad = to_euler(pose.ned_from_body)[2]
        if is_near_yaw_stop(aim, heading_rad, limits):
            self._watch.allow_slew(now_s)
            return
        error_rad = angle_between_rad(pose.camera.ned_from_camera[:, 2], aim.direction_ned(heading_rad))
        self._watch.judge(now_s, error_rad, math.acos(min(pose.ned_from_body[2, 2], 1.0)))

    def _point(self, situation: Situation, view: View, limits: GimbalLimits) -> list[Request]:
        now_s, vehicle, last = situation.now_s, situation.vehicle, self._aim
        assert vehicle is not None
        view_rad = 2 * math.atan(self._lens.height / 2 / (self._lens.fy * situation.zoom))
        interval_s = max(SLOWEST_S * min(view_rad / WIDE_VIEW_RAD, 1.0), FASTEST_S)
        if now_s - self._sent_s < interval_s:
            return []
        if view.target:
            aim = self._at_target(situation, view.target, limits, now_s + LAG_S + interval_s / 2)
        else:
            aim = self._for_search(now_s, limits)
        heading_rad, takes_control = vehicle.attitude_rad[2], self._watch.is_taking(now_s)
        if last is not None:
            step_rad = angle_between_rad(aim.direction_ned(heading_rad), last.direction_ned(heading_rad))
            may_be_lost = not self._watch.is_settled and now_s - self._sent_s >= REPEAT_S
            is_new = step_rad > STEP_SHARE * view_rad or aim.from_north != last.from_north
            if not (is_new or may_be_lost or takes_control):
                return []
            self._watch.hear_step(now_s, step_rad)
        self._aim, self._sent_s = aim, now_s
        return [PointGimbal(vehicle.measured_s, aim.pitch_rad, aim.yaw_rad, aim.from_north, takes_control)]

    def _at_target(self, situation: Situation, target: Target, limits: GimbalLimits, t_s: float) -> Aim:
        vehicle = situation.vehicle
        assert vehicle is not None
        there_m = whereabouts(target, situation, t_s)[0]
        here_ned_m = vehicle.position_ned_m + (t_s - vehicle.measured_s) * np.array(vehicle.velocity_ned_m_s)
        sight_ned_m = (there_m.real, there_m.imag, -target.alt_amsl_m) - here_ned_m
        return aim_along(sight_ned_m, vehicle.attitude_rad[2], limits, self._aim)

    def _for_search(self, now_s: float, limits: GimbalLimits) -> Aim:
        """A sweep steps and stares, since a camera that keeps turning blurs its frames."""
        _, pitch_rad, yaw_rad = map(math.radians, self._camera.mount_deg)
        side = SWEEP_SIDES[int((now_s - self._begun_s) / SWEEP_DWELL_S) % len(SWEEP_SIDES)]
        if side and self._camera.gimbal_pointing == "sweep" and limits.yaw_rad[0] < limits.yaw_rad[1]:
            raised_rad = math.atan(self._lens.width / 2 / self._lens.fx) - math.pi / 2
            pitch_rad, yaw_rad = max(pitch_rad, raised_rad), yaw_rad + side * SWEEP_YAW_RAD
        return within_gimbal_limits(pitch_rad, yaw_rad, limits)
