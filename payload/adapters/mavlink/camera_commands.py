"""The commands that make the camera do something. Each is carried out once, however often it is sent."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.camera import CameraReport, StopTracking, SwitchVideo, TakePhoto, Tap, VideoState
from payload.records.telemetry import Telemetry

ACCEPTED, DENIED, NOT_NOW = mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_DENIED, mav.MAV_RESULT_FAILED
LEAST_INTERVAL_S = 0.5  # each photo is reported over the radio
REPEAT_S = 5.0
TRACK_COMMANDS = (mav.MAV_CMD_CAMERA_TRACK_POINT, mav.MAV_CMD_CAMERA_TRACK_RECTANGLE)


@dataclass(frozen=True, slots=True)
class CameraCommand:
    sender: tuple[int, int]
    number: int
    params: tuple[float, ...]  # the first five. Those that a ground station left as NaN are 0
    has_point: bool  # the first two were both numbers

    @classmethod
    def of(cls, message: Message, sender: tuple[int, int]) -> "CameraCommand":
        fifth = message.param5 if hasattr(message, "param5") else message.x
        given = (message.param1, message.param2, message.param3, message.param4, fifth)
        params = tuple(float(value) if math.isfinite(value) else 0.0 for value in given)
        return cls(sender, message.command, params, math.isfinite(given[0] + given[1]))


class CameraCommands:
    def __init__(self, say: Callable[[str, float], None]) -> None:
        """`say` tells the operator why a command failed, since an acknowledgement cannot."""
        self._say = say
        self._records: list[Telemetry] = []
        self._done: dict[CameraCommand, tuple[float, int]] = {}  # when, and the result
        self.interval_s = 0.0  # 0 unless a series of photos is under way
        self._photos_left = self._photo_due_s = 0.0

    def take_records(self, now_s: float) -> list[Telemetry]:
        if self._photos_left and now_s >= self._photo_due_s:
            self._photos_left -= 1
            self._photo_due_s = max(self._photo_due_s, now_s - self.interval_s / 2) + self.interval_s
            self._records.append(TakePhoto(now_s))
        if not self._photos_left:
            self.interval_s = 0.0
        records, self._records = self._records, []
        return records

    def obey(self, command: CameraCommand, is_repeat: bool, report: CameraReport, now_s: float) -> int:
        """Returns a MAV_RESULT. `is_repeat` says that the packet is a retry or a copy, or was overtaken."""
        self._done = {each: done for each, done in self._done.items() if now_s - done[0] < REPEAT_S}
        is_numbered = command.number == mav.MAV_CMD_IMAGE_START_CAPTURE and command.params[3] > 0
        if command in self._done and (is_repeat or is_numbered or command.number in TRACK_COMMANDS):
            return self._done[command][1]
        result = self._carry_out(command, is_repeat, report, now_s)
        if result == ACCEPTED:
            # A stop ends the earlier command, so the same one given again is a new one.
            self._done = {each: done for each, done in self._done.items() if not _ends(command, each)}
            self._done[command] = now_s, result
        return result

    def _carry_out(self, command: CameraCommand, is_repeat: bool, report: CameraReport, now_s: float) -> int:
        params = command.params
        match command.number:
            case mav.MAV_CMD_IMAGE_START_CAPTURE:
                return self._start_photos(params[1], params[2], report, now_s)
            case mav.MAV_CMD_DO_DIGICAM_CONTROL if params[4] == 1:
                return self._start_photos(0.0, 1, report, now_s)
            case mav.MAV_CMD_IMAGE_STOP_CAPTURE:
                self._photos_left = 0
            case mav.MAV_CMD_CAMERA_TRACK_POINT | mav.MAV_CMD_CAMERA_TRACK_RECTANGLE:
                return self._track(command, is_repeat, report, now_s)
            case mav.MAV_CMD_CAMERA_STOP_TRACKING:
                self._records.append(StopTracking(now_s))
            case mav.MAV_CMD_VIDEO_START_STREAMING | mav.MAV_CMD_VIDEO_STOP_STREAMING:
                if report.video is VideoState.OFF or params[0] not in (0, 1):
                    return DENIED
                self._records.append(SwitchVideo(now_s, command.number == mav.MAV_CMD_VIDEO_START_STREAMING))
            case mav.MAV_CMD_SET_CAMERA_MODE:
                return ACCEPTED if params[1] == mav.CAMERA_MODE_IMAGE else DENIED
            case _:
                return mav.MAV_RESULT_UNSUPPORTED
        return ACCEPTED

    def _start_photos(self, interval_s: float, count: float, report: CameraReport, now_s: float) -> int:
        """A count of 0 goes on until it is stopped, unless there is no interval either."""
        if interval_s < 0 or count < 0:
            return DENIED
        if not report.has_frames:
            return self._refuse("No photo: the camera gives no picture", now_s)
        if report.disk_mb and not report.disk_mb[1]:
            return self._refuse("No photo: the disk is full", now_s)
        if count == 1 or not (count or interval_s):
            self._records.append(TakePhoto(now_s))
        elif interval_s < LEAST_INTERVAL_S:
            self._say(f"Photos must be at least {LEAST_INTERVAL_S:g} s apart", now_s)
            return DENIED
        else:
            self.interval_s, self._photo_due_s = interval_s, now_s
            self._photos_left = math.ceil(count) or math.inf
        return ACCEPTED

    def _track(self, command: CameraCommand, is_repeat: bool, report: CameraReport, now_s: float) -> int:
        """The command names no frame. If it is late, or the video has stopped, it means another one."""
        left, top, right, bottom = command.params[:4]
        if command.number == mav.MAV_CMD_CAMERA_TRACK_POINT:
            right, bottom = left, top
        if not (command.has_point and all(0 <= each <= 1 for each in (left, top, right, bottom))):
            return DENIED
        if is_repeat:
            return self._refuse("The tap arrived late: tap again", now_s)
        if not report.has_frames or report.video not in (VideoState.OFF, VideoState.RUNNING):
            return self._refuse("Tap refused: the video is not live", now_s)
        size = abs(right - left), abs(bottom - top)
        self._records.append(
            Tap(now_s, ((left + right) / 2, (top + bottom) / 2), None, size if any(size) else None)
        )
        return ACCEPTED

    def _refuse(self, text: str, now_s: float) -> int:
        self._say(text, now_s)
        return NOT_NOW


def _ends(command: CameraCommand, earlier: CameraCommand) -> bool:
    return command.number == mav.MAV_CMD_CAMERA_STOP_TRACKING and earlier.number in TRACK_COMMANDS
