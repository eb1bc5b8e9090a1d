"""Turns what each part reports into one health record. It does no I/O and reads no clock."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from payload.adapters.cameras import CameraHealth, CameraState
from payload.adapters.flight_log.layout import Timing
from payload.adapters.flight_log.recorder import RecorderHealth
from payload.adapters.mavlink.session import LinkHealth
from payload.records.frame import Frame
from payload.records.health import Health, Part, Problem, Shed
from payload.records.step import StepResult, VehicleState
from payload.records.targets import Skip
from payload.runtime.housekeeper import MachineReadings

LATE_DATA_S = 0.5  # beyond the position's own interval
SENDER_START_S = 5.0  # how much later than the autopilot a frame stream may start
DAMAGED_PACKETS = 5  # between two records; any serial line has the odd one
SHED_TEXTS = {
    Shed.RECORDING: "frames are not recorded, to save work",
    Shed.SOME_DETECTION: "overloaded, so only 10 frames a second are searched",
    Shed.MOST_DETECTION: "overloaded, so only 3 frames a second are searched",
}
LINK_COUNTS = {
    "reboots": "the autopilot restarted",
    "records dropped": "flooded, so telemetry is dropped",
    "raw packets dropped": "flooded, so telemetry is dropped",
    "implausible Attitude": "telemetry holds impossible numbers",
    "implausible LocalPosition": "telemetry holds impossible numbers",
    "orders without a valid signature": "an order without a valid signature was refused",
    "telemetry without a valid signature": "telemetry without a valid signature is dropped",
}


@dataclass(frozen=True, slots=True)
class Readings:
    camera: CameraHealth
    link: LinkHealth
    recorder: RecorderHealth
    surroundings: MachineReadings
    shed: Shed = Shed.NOTHING
    clock_synchronised: bool = True
    has_room: bool = True
    saving_fault: str | None = None
    planner_restarts: int = 0
    lines_dropped: int = 0
    errors: int = 0
    confirmed_targets: int = 0
    stalled: tuple[Problem, ...] = ()  # parts that only a restart can recover


class Diagnosis:
    def __init__(self, now_s: float, period_s: float, position_interval_s: float) -> None:
        self._period_s, self._late_s = period_s, LATE_DATA_S + position_interval_s
        self._since_s = now_s
        self._linked_s = math.inf  # when the autopilot was first heard
        self._steps = self._missed = self._steps_before = self._missed_before = self._frames_before = 0
        self._slowest_s = 0.0
        self._frame_age_s: float | None = None
        self._vehicle: VehicleState | None = None
        self._data_age_s: float | None = None
        self._skipped: Counter[Skip] = Counter()
        self._counts: Counter[str] = Counter()

    def hear(self, result: StepResult, frame: Frame | None, timing: Timing) -> None:
        self._steps += 1
        self._missed += timing.late_s + timing.busy_s > self._period_s
        self._slowest_s = max(self._slowest_s, timing.busy_s)
        self._skipped.update(reason for _, reason in result.skipped)
        self._vehicle = result.vehicle
        self._data_age_s = result.now_s - result.vehicle.measured_s if result.vehicle else None
        if frame is not None:
            self._frame_age_s = result.now_s - frame.exposed_s

    def span_s(self, now_s: float) -> float:
        return now_s - self._since_s

    @property
    def missed_share(self) -> float:
        return (self._missed - self._missed_before) / max(self._steps - self._steps_before, 1)

    def examine(self, now_s: float, readings: Readings) -> Health:
        """Sum up the time since the last call."""
        span_s, link, around = self.span_s(now_s), readings.link, readings.surroundings
        counts, frames = _counts(readings), readings.camera.frames - self._frames_before
        risen = counts - self._counts
        if link.connected:
            self._linked_s = min(self._linked_s, now_s)
        problems = (
            *readings.stalled,
            *_camera(readings.camera, risen, now_s - self._linked_s),
            *_link(link, risen),
            *(self._pose(readings, frames) if link.connected else ()),
            *_log(readings, risen),
            *_work(readings, risen),
        )
        health = Health(
            now_s=now_s,
            problems=tuple(dict.fromkeys(problems)),
            loop_hz=(self._steps - self._steps_before) / span_s,
            slowest_step_s=self._slowest_s,
            steps=self._steps,
            missed_deadlines=self._missed,
            shed=readings.shed,
            camera_fps=frames / span_s,
            frame_age_s=self._frame_age_s,
            link_connected=link.connected,
            rates_hz=tuple(link.rates_hz.items()),
            clock_synchronised=readings.clock_synchronised,
            data_age_s=self._data_age_s,
            disk_free_mb=around.disk_free_mb,
            memory_mb=around.memory_mb,
            temperature_c=around.temperature_c,
            throttled=around.throttled,
            confirmed_targets=readings.confirmed_targets,
            counts=tuple(counts.items()),
        )
        self._since_s, self._counts, self._frames_before = now_s, counts, readings.camera.frames
        self._steps_before, self._missed_before = self._steps, self._missed
        self._slowest_s, self._frame_age_s = 0.0, None
        self._skipped.clear()
        return health

    def _pose(self, readings: Readings, frames: int) -> Iterator[Problem]:
        """Only the first cause, since the others follow from it."""
        vehicle = self._vehicle
        del self._skipped[Skip.TOO_LOW], self._skipped[Skip.BAD_FRAME]
        if not readings.clock_synchronised:
            yield Problem(Part.CLOCK, "TIMESYNC is not answered in time")
        if vehicle is None:
            yield Problem(Part.POSITION, "no fresh attitude and position")
        elif vehicle.gps_ok is False:
            yield Problem(Part.POSITION, "no GPS fix")
        elif not vehicle.position_ok:
            yield Problem(Part.POSITION, "the autopilot distrusts its estimate")
        elif (age_s := self._data_age_s or 0.0) > self._late_s:
            yield Problem(Part.POSITION, "telemetry is late", f"{age_s:.1f} s")
        elif self._skipped.total() >= math.ceil(frames / 2) > 0:
            yield Problem(Part.POSITION, "frames are skipped", self._skipped.most_common(1)[0][0].value)


def _counts(readings: Readings) -> Counter[str]:
    camera, recorder = readings.camera, readings.recorder
    own = {
        "camera restarts": camera.restarts,
        "frames repeated": camera.repeated,
        "frames not taken": camera.dropped,
        "frames not recorded": recorder.frames_shed,
        "packets not recorded": recorder.packets_shed,
        "steps not recorded": recorder.dropped,
        "planner restarts": readings.planner_restarts,
        "lines not shown": readings.lines_dropped,
        "errors": readings.errors,
    }
    return Counter(own) + Counter(readings.link.counts)


def _camera(camera: CameraHealth, risen: Counter[str], linked_for_s: float) -> Iterator[Problem]:
    """On the bench one simulator is both camera and autopilot, so its slow start is not a camera fault."""
    if camera.state is CameraState.STARTING and camera.reason and linked_for_s > SENDER_START_S:
        yield Problem(Part.CAMERA, "no frames", camera.reason)
    elif camera.state is CameraState.ENDED:
        yield Problem(Part.CAMERA, "the recording has ended")
    elif camera.state in (CameraState.FAILED, CameraState.STUCK) or risen["camera restarts"]:
        yield Problem(Part.CAMERA, "no frames", camera.reason or "it was opened again")


def _link(link: LinkHealth, risen: Counter[str]) -> Iterator[Problem]:
    yield from (Problem(Part.LINK, text) for text in link.problems)
    yield from (Problem(Part.LINK, text) for name, text in LINK_COUNTS.items() if risen[name])
    if risen["damaged packets"] >= DAMAGED_PACKETS:
        yield Problem(Part.LINK, "packets arrive damaged", "check the wiring and the baud rate")


def _log(readings: Readings, risen: Counter[str]) -> Iterator[Problem]:
    recorder = readings.recorder
    if fault := recorder.fault or readings.saving_fault:
        yield Problem(Part.LOG, "cannot write to the disk", fault)
    elif risen["steps not recorded"]:
        yield Problem(Part.LOG, "steps are lost, since the disk is too slow")
    elif recorder.behind:
        yield Problem(Part.LOG, "the disk is slow, so frames are not recorded")
    if not readings.has_room:
        yield Problem(Part.LOG, "no room for frames", "pull the logs, or raise record.quota_mb")


def _work(readings: Readings, risen: Counter[str]) -> Iterator[Problem]:
    around = readings.surroundings
    if around.hot or around.throttled:
        degrees = "" if around.temperature_c is None else f"{around.temperature_c:.0f} °C"
        yield Problem(Part.COMPUTER, "throttled" if around.throttled else "hot", degrees)
    if around.under_voltage:
        yield Problem(Part.COMPUTER, "the supply voltage is too low")
    if readings.shed:
        yield Problem(Part.LOOP, SHED_TEXTS[readings.shed])
    if risen["planner restarts"]:
        yield Problem(Part.WORKERS, "the planner's process died or hung, and was replaced")
