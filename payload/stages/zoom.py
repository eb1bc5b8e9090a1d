"""Gives each frame the zoom that the camera had when it was exposed."""

from dataclasses import replace

from payload.estimation.aircraft.zoom import Zoom
from payload.estimation.alerts import Alerts
from payload.geometry.lens import Lens
from payload.records.requests import StatusText
from payload.records.telemetry import CameraZoom
from payload.settings import Settings
from payload.stages.inputs import StepInput


class ZoomStage:
    def __init__(self, settings: Settings, lens: Lens) -> None:
        self._zoom = Zoom(settings.camera, lens) if settings.camera.follows_zoom else None
        self._alerts = Alerts()
        self.warnings: list[StatusText] = []  # of the last step

    def step(self, given: StepInput) -> StepInput:
        """A frame taken while the zoom changed has an unknown lens, so it is not searched."""
        zoom, frame = self._zoom, given.frame
        if zoom is None:
            return given
        for record in given.telemetry:
            if isinstance(record, CameraZoom):
                zoom.hear(record)
        self.warnings = self._alerts.update(given.now_s, zoom.alerts)
        if frame is None:
            return given
        is_steady = not zoom.is_changing(frame.exposed_s)
        return replace(given, frame=replace(frame, zoom=zoom.factor), detect=given.detect and is_steady)
