"""Keeps automatic exposure short enough for the aircraft's motion.

No fixed exposure will do: a Camera Module 2 needs about 0.17 ms in sunshine, and 20 ms indoors. Left alone,
its automatic exposure goes to 10 ms before it raises the gain, which smears a small marker into the ground.
"""

from payload.geometry.lens import Lens
from payload.settings import Settings

BLUR_PX = 1.5
TURN_RAD_S = 0.3  # of the airframe, in rough air
USUAL_HEIGHT_M = 50.0
LEAST_S, MOST_S = 0.0005, 0.01
MAX_GAIN = 8.0  # beyond this a Pi camera's noise costs more than blur does
SETTLE_FRAMES = 10  # a control takes several frames to reach the sensor
TAKE_OVER, HAND_BACK = 1.2, 1.05  # of the limit
WORTH_CHANGING = 0.15
AUTOMATIC = 0.0  # as picamera2 spells it


def exposure_limit_s(settings: Settings, lens: Lens) -> float:
    if settings.camera.max_exposure_s:
        return settings.camera.max_exposure_s
    vehicle = settings.vehicle
    speed_m_s = vehicle.max_airspeed_m_s if vehicle.kind == "plane" else vehicle.max_speed_m_s
    sweep_rad_s = speed_m_s / (settings.search.height_m or USUAL_HEIGHT_M) + TURN_RAD_S
    return min(max(BLUR_PX / (lens.focal_px * sweep_rad_s), LEAST_S), MOST_S)


class ExposureLimiter:
    """For libcamera, which has no limit short of the frame's duration. The gain stays automatic throughout.

    In good light the exposure is automatic too. In less it is held at the limit, and only when the gain has
    run out does it grow, since a dark picture shows nothing at all.
    """

    def __init__(self, limit_s: float, period_s: float) -> None:
        self._limit_s, self._period_s = limit_s, period_s
        self._set_s, self._frames = AUTOMATIC, 0

    def hear(self, exposure_s: float, gain: float) -> float | None:
        """Takes what a frame was exposed with. Returns the exposure to set, or None for no change."""
        self._frames += 1
        needed_s = exposure_s * gain
        if needed_s < self._limit_s * (HAND_BACK if self._set_s else TAKE_OVER):
            wanted_s = AUTOMATIC
        else:
            wanted_s = min(max(self._limit_s, needed_s / MAX_GAIN), self._period_s)
        if self._frames < SETTLE_FRAMES or abs(wanted_s - self._set_s) <= WORTH_CHANGING * wanted_s:
            return None
        self._set_s, self._frames = wanted_s, 0
        return wanted_s
