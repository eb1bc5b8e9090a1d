"""Notices that the operator has taken the gimbal, or that it does not follow.

ArduPilot obeys whoever spoke last and does not say who that was, so three signs are watched: the gimbal
manager's holder, the gimbal's sticks, and the gimbal turning away from where it was sent.
"""

import math

from payload.records.telemetry import GimbalControl, GimbalHolder, Parameter, RcChannels, Telemetry

MOUNT_OPTIONS = (212, 213, 214)  # RCn_OPTION for the first mount's roll, pitch and yaw
STICK_MOVE_US = 30
TAKING_S = 2.0  # by when the gimbal manager has heard our claim
ARRIVES_S = 5.0
SETTLED_RAD, AWAY_RAD = math.radians(8.0), math.radians(15.0)
LEAN_SHARE = 0.5  # of the aircraft's lean, which a gimbal near its stops may fail to take out


class TakeoverWatch:
    def __init__(self) -> None:
        self._stick_channels: set[int] = set()
        self._pulses_us: tuple[int, ...] = ()
        self.begin(-math.inf)

    def begin(self, now_s: float) -> None:
        self.cause: str | None = None  # in the operator's words
        self.is_settled = False
        self._begun_s = self._sent_off_s = now_s
        self._first_pulses_us, self._is_ours = self._pulses_us, False

    def is_taking(self, now_s: float) -> bool:
        return not self._is_ours and now_s - self._begun_s < TAKING_S

    def hear(self, record: Telemetry) -> None:
        match record:
            case GimbalControl(holder=GimbalHolder.PAYLOAD):
                self._is_ours = True
            case GimbalControl(holder=GimbalHolder.OTHER) if not self.is_taking(record.received_s):
                self.cause = "another station took it"
            case Parameter(name=name) if name.startswith("RC") and name.endswith("_OPTION"):
                channel = {int(name[2:-7])}
                is_stick = record.value in MOUNT_OPTIONS
                self._stick_channels = (
                    self._stick_channels | channel if is_stick else self._stick_channels - channel
                )
            case RcChannels():
                self._hear_sticks(record.pulses_us)

    def _hear_sticks(self, pulses_us: tuple[int, ...]) -> None:
        self._pulses_us, self._first_pulses_us = pulses_us, self._first_pulses_us or pulses_us
        for channel, (first_us, now_us) in enumerate(zip(self._first_pulses_us, pulses_us, strict=False), 1):
            if channel in self._stick_channels and abs(now_us - first_us) > STICK_MOVE_US:
                self.cause = "its stick moved"

    def allow_slew(self, now_s: float) -> None:
        """The gimbal has a long way to turn, so being off its aim means nothing until it arrives."""
        self.is_settled, self._sent_off_s = False, now_s

    def hear_step(self, now_s: float, step_rad: float) -> None:
        if self.is_settled and step_rad > AWAY_RAD - SETTLED_RAD:
            self.allow_slew(now_s)

    def judge(self, now_s: float, error_rad: float, lean_rad: float) -> None:
        """`error_rad` is between where the gimbal looks and where it was last sent."""
        error_rad -= LEAN_SHARE * lean_rad
        if error_rad < SETTLED_RAD:
            self.is_settled = True
        elif self.is_settled and error_rad > AWAY_RAD:
            self.cause = "something else moved it"
        elif not self.is_settled and now_s - self._sent_off_s > ARRIVES_S:
            self.cause = "it does not follow"
