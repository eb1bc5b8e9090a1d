"""The altitude of the ground where the aircraft took off, which stays put when home is moved."""

import math

from payload.records.telemetry import Position

AT_HOME_M = 5.0
DATUM_STEP_M = 1.0
MAX_GAP_S = 2.0  # over a longer gap the vertical speed does not explain a change of altitude


class TakeOffGround:
    """Home is the ground only until take-off. After that a ground station may put it anywhere."""

    def __init__(self) -> None:
        self.alt_amsl_m = math.nan
        self.home_moved_m = 0.0  # upwards, since take-off
        self._last: tuple[Position, float] | None = None  # with home's altitude then

    def hear(self, position: Position, home_alt_amsl_m: float, is_flying: bool, on_ground: bool) -> None:
        above_home_m = position.alt_amsl_m - home_alt_amsl_m
        stands_elsewhere = on_ground and abs(above_home_m) > AT_HOME_M
        if not (is_flying or stands_elsewhere):
            self.home_moved_m = 0.0
        elif self._last is None:  # of the two levels that may be the ground, the higher is the safer
            self.home_moved_m = min(-above_home_m, 0.0) if stands_elsewhere else 0.0
        else:
            before, change_m = self._last[0], home_alt_amsl_m - self._last[1]
            if not _datum_changed(before, position, change_m):
                self.home_moved_m += change_m
        self._last, self.alt_amsl_m = (position, home_alt_amsl_m), home_alt_amsl_m - self.home_moved_m


def _datum_changed(before: Position, after: Position, home_change_m: float) -> bool:
    """An autopilot that corrects its sea level moves home, the aircraft and the ground alike."""
    gap_s = after.boot_s - before.boot_s
    jump_m = after.alt_amsl_m - before.alt_amsl_m + after.velocity_ned_m_s[2] * gap_s
    is_step = 0 <= gap_s <= MAX_GAP_S and abs(home_change_m) > DATUM_STEP_M
    return is_step and abs(jump_m - home_change_m) < abs(home_change_m) / 2
