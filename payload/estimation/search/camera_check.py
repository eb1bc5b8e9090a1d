"""Tells the operator when the camera is not searching usefully, and why."""

import math
from collections.abc import Hashable

from payload.estimation.alerts import LASTING_S, Alert, Alerts
from payload.estimation.search.detection import DetectionModel, passes_size_filter
from payload.geometry.lens import Lens
from payload.records.frame import FrameQuality
from payload.records.requests import StatusText
from payload.records.step import VehicleState
from payload.settings import Settings

SEARCHES_ABOVE_M = 5.0  # nearer the ground a dark or blurred picture is normal
USEFUL_SHARE = 0.5
QUALITY_LIFE_S = 5.0
IMAGE_PATIENCE_S, HEIGHT_PATIENCE_S = 1.5, 5.0
AGAIN = "Camera is searching again"


class CameraCheck:
    def __init__(self, settings: Settings, lens: Lens, has_area: bool) -> None:
        """Without an area to search, the target's size says nothing, and only the picture is judged."""
        self._model, self._focal_px = DetectionModel.from_settings(settings.search), lens.focal_px
        self._has_area, self._passes_size_filter = has_area, passes_size_filter(settings)
        self._quality, self._measured_s = FrameQuality(), -math.inf
        self._alerts = Alerts()
        has_others = settings.thermal.enabled or settings.model.file
        self._not_searching = "No colour search" if has_others else "Not searching"

    def step(
        self, now_s: float, quality: FrameQuality | None, vehicle: VehicleState | None
    ) -> list[StatusText]:
        """`quality` is that of this step's frame, if there was one."""
        if quality is not None:
            self._quality, self._measured_s = quality, now_s
        height = vehicle.height if vehicle and not vehicle.on_ground else None
        if height is None or height.above_ground_m < SEARCHES_ABOVE_M:
            return []
        quality = self._quality if now_s - self._measured_s <= QUALITY_LIFE_S else FrameQuality()
        return self._alerts.update(now_s, self._faults(quality, height.above_ground_m))

    def _faults(self, quality: FrameQuality, height_m: float) -> dict[Hashable, Alert]:
        faults: dict[Hashable, Alert] = {}
        metres_per_px, model = height_m / self._focal_px, self._model
        sharp = model.chance(metres_per_px)
        if quality.fault and quality.usable_share < USEFUL_SHARE:
            faults[quality.fault] = Alert(
                f"{self._not_searching}: {quality.fault.value}", IMAGE_PATIENCE_S, AGAIN
            )
        elif model.chance(metres_per_px * model.coarsening(quality.blur_px)) < USEFUL_SHARE * sharp:
            faults["blur"] = Alert(f"{self._not_searching}: the image is blurred", IMAGE_PATIENCE_S, AGAIN)
        if self._has_area and sharp < USEFUL_SHARE * model.best:
            text = f"{self._not_searching}: too high for a {model.target_size_m:g} m target"
            faults["high"] = Alert(text, HEIGHT_PATIENCE_S, repeat_s=LASTING_S)
        if self._has_area and not self._passes_size_filter:
            text = f"{self._not_searching}: search.target_size_m is outside detect.min_size_m to max_size_m"
            faults["size"] = Alert(text, repeat_s=LASTING_S)
        return faults
