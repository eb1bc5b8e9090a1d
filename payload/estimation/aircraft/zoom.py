"""Follows the zoom that the camera reports, as a factor on the lens's focal length."""

import math

from payload.estimation.alerts import Alert
from payload.geometry.lens import Lens
from payload.records.telemetry import CameraZoom
from payload.settings.camera import CameraSettings

NOMINAL_SHARE = 0.1  # a data sheet's field of view may differ by this much from the calibrated one
SETTLES_S = 1.0  # reports come about twice a second, so frames near a change have an unknown zoom
LEAST_LEVEL, LEAST_CHANGE = 0.02, 0.015
MOST_ZOOM = 100.0


class Zoom:
    def __init__(self, camera: CameraSettings, lens: Lens) -> None:
        self.factor = 1.0
        self._optical_zoom = camera.optical_zoom
        self._half_width = lens.width / 2 / lens.fx
        self._level, self._changed_s = 0.0, -math.inf

    def hear(self, report: CameraZoom) -> None:
        """ArduPilot's field of view is a fixed parameter, so the level comes first if it can be used."""
        factor = self.factor
        if report.level is not None:
            self._level = report.level
            factor = 1 + (self._optical_zoom - 1) * report.level if self._optical_zoom else factor
        elif report.hfov_rad is not None and not (self._optical_zoom and self._level):
            factor = self._half_width / math.tan(report.hfov_rad / 2)
            factor = 1.0 if abs(factor - 1) < NOMINAL_SHARE else factor
        factor = round(min(max(factor, 1 / MOST_ZOOM), MOST_ZOOM), 2)
        if abs(factor / self.factor - 1) > LEAST_CHANGE:
            self.factor, self._changed_s = factor, report.received_s

    def is_changing(self, exposed_s: float) -> bool:
        return exposed_s - self._changed_s < SETTLES_S

    @property
    def alerts(self) -> dict[str, Alert]:
        if self._level > LEAST_LEVEL and self.factor == 1 and not self._optical_zoom:
            return {"zoom": Alert("Zoom unknown: zoom out, or set camera.optical_zoom", 2 * SETTLES_S)}
        return {}
