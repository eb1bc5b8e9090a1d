"""Asks for the telemetry that the payload needs, measures what arrives, and asks again for what does not."""

import math
from collections import Counter, deque
from dataclasses import dataclass

from payload.adapters.mavlink.commands import command_long
from payload.adapters.mavlink.dialect import Message, mav
from payload.records.telemetry import Autopilot
from payload.settings import Settings

WINDOW_S = 4.0
ENOUGH = 0.7  # of the rate asked for
ASK_GAP_S = 0.1  # unless the answer comes sooner
EAGER_WINDOWS, PATIENT_WINDOWS = 3, 8  # for hardware that may not be fitted: ask each window, then rarely
LEAST_FALLBACK_HZ = 5.0
STATUS_HZ, SLOW_HZ, HOME_HZ = 2.0, 1.0, 0.5
RC_HZ = 5.0
TARGET_REPORT = mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT
IDLE_TARGET_HZ = 5.0
FENCE_HZ = 5.0
POSE_STREAMS = 3
CHANGE_ASKS, CHANGE_GAP_S = 3, 0.5  # a change of rate is repeated, as its answer does not name the message
GUIDED_HEARTBEAT_HZ = 5.0  # how soon the pilot's change of mode is known


@dataclass(slots=True)
class Stream:
    message_id: int
    rate_hz: float
    required: bool
    short_windows: int = 0

    @property
    def name(self) -> str:
        return str(mav.mavlink_map[self.message_id].msgname)


def _wanted(settings: Settings, autopilot: Autopilot) -> list[Stream]:
    link, is_px4 = settings.link, autopilot is Autopilot.PX4
    estimator = mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS if is_px4 else mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT
    watches_sticks = settings.guidance.rc_channel or settings.points_gimbal
    streams = [
        Stream(mav.MAVLINK_MSG_ID_ATTITUDE, link.attitude_hz, True),
        Stream(mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, link.position_hz, True),
        Stream(mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED, link.position_hz, False),
        Stream(estimator, STATUS_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_GPS_RAW_INT, STATUS_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_HOME_POSITION, HOME_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, STATUS_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_VFR_HUD, STATUS_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_WIND_COV if is_px4 else mav.MAVLINK_MSG_ID_WIND, SLOW_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_RC_CHANNELS, RC_HZ if watches_sticks else SLOW_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_SYSTEM_TIME, SLOW_HZ, False),
        Stream(mav.MAVLINK_MSG_ID_DISTANCE_SENSOR, link.range_hz, False),
    ]
    if settings.camera.gimbal:
        streams.append(Stream(mav.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS, link.attitude_hz, False))
    if settings.points_gimbal:
        streams.append(Stream(mav.MAVLINK_MSG_ID_GIMBAL_MANAGER_STATUS, STATUS_HZ, False))
    if settings.camera.follows_zoom and not is_px4:  # which only forwards what a camera says
        streams.append(Stream(mav.MAVLINK_MSG_ID_CAMERA_SETTINGS, STATUS_HZ, False))
    if settings.guidance.enabled:
        streams.append(Stream(mav.MAVLINK_MSG_ID_SYS_STATUS, STATUS_HZ, False))
    if settings.guidance.enabled and not is_px4:  # which refuses a faster heartbeat, and is asked for each
        # These show a takeover, so they are asked for straight after the pose.
        streams[POSE_STREAMS:POSE_STREAMS] = [
            Stream(mav.MAVLINK_MSG_ID_HEARTBEAT, GUIDED_HEARTBEAT_HZ, False),
            Stream(TARGET_REPORT, IDLE_TARGET_HZ, False),
            Stream(mav.MAVLINK_MSG_ID_FENCE_STATUS, FENCE_HZ, False),
        ]
    return streams


class Streams:
    def __init__(self, settings: Settings) -> None:
        self.counts: Counter[int] = Counter()  # by message id, in this window
        self.rates_hz: dict[str, float] = {}
        self._settings = settings
        self._streams: list[Stream] = []
        self._to_ask: deque[Stream] = deque()
        self._awaited: Stream | None = None
        self._asked_s = self._window_start_s = -math.inf
        self._changed: Stream | None = None
        self._change_due_s: deque[float] = deque()

    def restart(self, autopilot: Autopilot, now_s: float) -> None:
        """After a reboot or an outage the autopilot may have forgotten everything."""
        self._streams = _wanted(self._settings, autopilot)
        self._to_ask, self._awaited = deque(self._streams), None
        self._window_start_s, self.rates_hz = now_s, {}
        self.counts.clear()
        self._change_due_s.clear()

    def set_rate(self, message_id: int, rate_hz: float, now_s: float) -> None:
        """Applies only to a message that this autopilot is asked for."""
        for stream in self._streams:
            if stream.message_id == message_id and stream.rate_hz != rate_hz:
                stream.rate_hz, self._changed = rate_hz, stream
                self._change_due_s = deque(now_s + n * CHANGE_GAP_S for n in range(CHANGE_ASKS))

    @property
    def problems(self) -> list[str]:
        """They hold no measured numbers, so that each keeps the same wording while it lasts."""
        return [
            f"{stream.name} arrives at under {ENOUGH:.0%} of the {stream.rate_hz:g} Hz asked for"
            for stream in self._streams
            if stream.required and stream.short_windows > 1
        ]

    def on_ack(self, result: int) -> None:
        """ArduPilot denies a rate near that of its main loop, and then keeps the old one."""
        stream, self._awaited = self._awaited, None
        if (
            stream
            and stream.required
            and result == mav.MAV_RESULT_DENIED
            and stream.rate_hz / 2 >= LEAST_FALLBACK_HZ
        ):
            stream.rate_hz /= 2
            self._to_ask.appendleft(stream)

    def poll(self, address: tuple[int, int], now_s: float) -> list[Message]:
        if now_s - self._window_start_s >= WINDOW_S:
            self._measure(now_s)
        if self._changed and self._change_due_s and now_s >= self._change_due_s[0]:
            self._change_due_s.popleft()
            self._to_ask.appendleft(self._changed)
        if not self._to_ask or (self._awaited and now_s - self._asked_s < ASK_GAP_S):
            return []
        stream = self._awaited = self._to_ask.popleft()
        self._asked_s = now_s
        interval_us = round(1e6 / stream.rate_hz)
        return [command_long(address, mav.MAV_CMD_SET_MESSAGE_INTERVAL, stream.message_id, interval_us)]

    def _measure(self, now_s: float) -> None:
        elapsed_s, self._window_start_s = now_s - self._window_start_s, now_s
        self.rates_hz = {stream.name: self.counts[stream.message_id] / elapsed_s for stream in self._streams}
        self.counts.clear()
        for stream in self._streams:
            is_short = self.rates_hz[stream.name] < ENOUGH * stream.rate_hz
            windows = stream.short_windows = stream.short_windows + 1 if is_short else 0
            worth_asking = stream.required or windows <= EAGER_WINDOWS or windows % PATIENT_WINDOWS == 0
            if is_short and worth_asking and stream not in self._to_ask:
                self._to_ask.append(stream)
