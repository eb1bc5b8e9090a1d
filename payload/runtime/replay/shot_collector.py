"""Looks up the logged poses of chosen frames, as a recording's telemetry goes by."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.survey.shots import Shots, joined, look_up
from payload.pipeline import Assets
from payload.records.frame import Frame
from payload.records.telemetry import Telemetry
from payload.settings import Settings
from payload.stages.aircraft import AircraftStage
from payload.stages.inputs import StepInput
from payload.stages.zoom import ZoomStage

WAIT_S = 5.5  # for the telemetry after a frame: the longest delays, and well within what the history keeps


class ShotCollector:
    def __init__(self, settings: Settings, assets: Assets) -> None:
        self._settings, self._lens = settings, assets.lens
        self._aircraft = AircraftStage(settings, assets.terrain)
        self._zoom = ZoomStage(settings, assets.lens)
        self._waiting: deque[Frame] = deque()
        self._rows: list[Shots] = []

    def hear(self, now_s: float, telemetry: Sequence[Telemetry], frame: Frame | None) -> None:
        """Call it for every step, with the step's frame if its pose is wanted."""
        while self._waiting and now_s - self._waiting[0].exposed_s > WAIT_S:
            self._look_up()
        self._aircraft.step(StepInput(now_s, None, telemetry))
        given = self._zoom.step(StepInput(now_s, frame, telemetry))
        if given.frame and given.detect:  # otherwise the zoom was changing, and the lens is unknown
            self._waiting.append(replace(given.frame, image=None, right=None, blobs=None))

    def _look_up(self) -> None:
        aircraft = self._aircraft
        row = look_up(self._waiting.popleft(), aircraft.poses, self._lens, self._settings, aircraft.surface)
        if isinstance(row, Shots):
            self._rows.append(row)

    def finish(self) -> tuple[Shots, GroundSurface] | None:
        """None if no frame has a pose."""
        while self._waiting:
            self._look_up()
        surface = self._aircraft.surface
        return (joined(self._rows), surface) if self._rows and surface else None
