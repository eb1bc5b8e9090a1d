"""Watches every part of the service, sheds work, and tells the log, the ground and systemd."""

import math
from dataclasses import dataclass

from payload.adapters.cameras import Camera, CameraState
from payload.adapters.flight_log.layout import Timing
from payload.adapters.flight_log.recorder import Recorder
from payload.adapters.mavlink.link import Link
from payload.geometry.ellipse import Ellipse
from payload.pipeline import Pipeline
from payload.records.frame import Frame
from payload.records.health import Part, Problem, Shed
from payload.records.requests import HealthReport, Severity, StatusText
from payload.records.step import StepResult
from payload.records.targets import Target
from payload.runtime.diagnosis import Diagnosis, Readings
from payload.runtime.errors import StepErrors
from payload.runtime.housekeeper import Housekeeper
from payload.runtime.shedding import Shedder
from payload.runtime.status import ProblemAnnouncer, status_line
from payload.runtime.status_reporter import StatusReporter
from payload.runtime.systemd import Systemd
from payload.runtime.target_keeper import TargetKeeper
from payload.settings import Settings

HEALTH_INTERVAL_S = 1.0


@dataclass(frozen=True, slots=True)
class Parts:
    pipeline: Pipeline
    camera: Camera
    link: Link
    recorder: Recorder
    targets: TargetKeeper
    housekeeper: Housekeeper
    errors: StepErrors


class HealthMonitor:
    def __init__(
        self, settings: Settings, parts: Parts, reporter: StatusReporter, systemd: Systemd, now_s: float
    ) -> None:
        self.shedder = Shedder(has_video=bool(settings.video.address))
        self._parts, self._reporter, self._systemd = parts, reporter, systemd
        self._diagnosis = Diagnosis(now_s, 1 / settings.loop.rate_hz, 1 / settings.link.position_hz)
        self._news = ProblemAnnouncer(now_s)
        self._status_interval_s = settings.loop.status_interval_s
        self._shown_s = -math.inf
        self._confirmed: set[int] = set()
        self._is_whole = True

    def hear(self, result: StepResult, frame: Frame | None, timing: Timing) -> None:
        """Call it after every step.

        Only this feeds the watchdog, so that systemd restarts a loop that hangs.
        """
        now_s = result.now_s
        self._diagnosis.hear(result, frame, timing)
        self.show(result)
        self._parts.housekeeper.tick(now_s)
        if self._diagnosis.span_s(now_s) >= HEALTH_INTERVAL_S:
            self._examine(now_s)
        if self._is_whole:
            self._systemd.feed(now_s)

    def show(self, result: StepResult) -> None:
        for text in self._parts.errors.news(result.now_s):
            self._reporter.say(text, Severity.ERROR)
        for request in result.requests:
            if isinstance(request, StatusText):
                self._reporter.show(request.text, request.severity)
        for target in result.targets:
            if target.accepted is False:
                self._confirmed.discard(target.id)
            elif target.confirmed and target.id not in self._confirmed:
                self._reporter.show(_found(target))
                self._confirmed.add(target.id)
            self._confirmed.difference_update(target.aliases)

    def _examine(self, now_s: float) -> None:
        parts, around = self._parts, self._parts.housekeeper.surroundings
        self.shedder.update(
            self._diagnosis.span_s(now_s), self._diagnosis.missed_share, around.hot or around.throttled
        )
        parts.recorder.sparing = self.shedder.level >= Shed.RECORDING or not parts.housekeeper.has_room
        readings = self._readings(now_s)
        self._is_whole = not readings.stalled
        health = self._diagnosis.examine(now_s, readings)
        parts.recorder.note(health)
        parts.link.send([HealthReport(now_s, health)])
        for text, severity in self._news.hear(health):
            self._reporter.say(text, severity)
        self._systemd.status(line := status_line(health))
        if now_s - self._shown_s >= self._status_interval_s:
            self._shown_s = now_s
            self._reporter.show(line)

    def _readings(self, now_s: float) -> Readings:
        parts = self._parts
        return Readings(
            camera=parts.camera.health,
            link=parts.link.health,
            recorder=parts.recorder.health,
            surroundings=parts.housekeeper.surroundings,
            shed=self.shedder.level,
            clock_synchronised=parts.pipeline.poses.clock.synchronised,
            has_room=parts.housekeeper.has_room,
            saving_fault=parts.targets.fault,
            planner_restarts=parts.housekeeper.planner_restarts,
            lines_dropped=self._reporter.lines_dropped,
            errors=parts.errors.count,
            confirmed_targets=len(self._confirmed),
            stalled=self._stalled(now_s),
        )

    def _stalled(self, now_s: float) -> tuple[Problem, ...]:
        """The stuck parts that call for a restart.

        A restart would abandon a landing in mid-air, so it is put off unless the landing cannot go on anyway.
        """
        parts = self._parts
        is_flying_it = parts.pipeline.is_steering or parts.pipeline.hand_back.on_vision
        stalled = {
            Part.CAMERA: parts.camera.health.state is CameraState.STUCK,
            Part.LINK: not parts.link.alive,
            Part.LOG: not parts.recorder.alive and not is_flying_it,
            Part.WORKERS: not parts.housekeeper.vision_answers and not is_flying_it,
            Part.LOOP: parts.errors.persist(now_s) and not is_flying_it,
        }
        return tuple(Problem(part, "stuck, so it needs a restart") for part in stalled if stalled[part])


def _found(target: Target) -> str:
    return (
        f"confirmed {target.name} {target.colour} at {target.lat_deg:.7f}, {target.lon_deg:.7f}, "
        f"within {Ellipse.holding_95(target.covariance_ne_m2).major_m:.1f} m"
    )
