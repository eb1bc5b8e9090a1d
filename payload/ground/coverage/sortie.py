"""One aircraft's flight, as the camera's poses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.geometry.ground import Ground
from payload.geometry.lens import Lens
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array
from payload.settings import Settings

MAX_VIEW_RATE_HZ = 6.0  # faster frames show the same ground
MAX_FLIGHT_S = 6 * 3600.0


@dataclass(frozen=True, slots=True, eq=False)
class Sortie:
    name: str
    settings: Settings
    lens: Lens
    local: LocalFrame
    ground: Ground
    views: Sequence[PosedFrame]

    @property
    def track_ned_m(self) -> Array:
        return np.array([view.pose.position_ned_m for view in self.views])

    @property
    def duration_s(self) -> float:
        return self.views[-1].exposed_s - self.views[0].exposed_s

    @property
    def heights_m(self) -> Array:
        """Above the ground; NaN where that is unknown."""
        north_m, east_m, down_m = self.track_ned_m.T.copy()
        return -down_m - self.ground.height_amsl_m(north_m, east_m)


def frame_rate_hz(settings: Settings) -> float:
    return min(settings.camera.fps, settings.loop.rate_hz)


def view_period_s(settings: Settings) -> float:
    return 1 / min(frame_rate_hz(settings), MAX_VIEW_RATE_HZ)
