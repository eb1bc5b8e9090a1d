"""Learns how fast the plane really turns. A plane with little rudder slips, and turns less for its bank."""

from payload.geometry.rotations import wrap_angle
from payload.guidance.watch.motion import PlaneState, turn_rate_rad_s

MEMORY_S = 60.0
PRIOR_RAD2_S = 0.3  # the prior of a coordinated turn weighs as much as about a second of tight turning
LEAST_SHARE, MOST_SHARE = 0.4, 1.1
MAX_GAP_S = 0.5


class TurnShare:
    """The least-squares k in: heading rate = k g tan(bank) / airspeed."""

    def __init__(self) -> None:
        self._products = self._squares = 0.0
        self._last: tuple[float, float, float] | None = None

    @property
    def value(self) -> float:
        share = (self._products + PRIOR_RAD2_S) / (self._squares + PRIOR_RAD2_S)
        return min(max(share, LEAST_SHARE), MOST_SHARE)

    def hear(self, t_s: float, state: PlaneState) -> None:
        if self._last and t_s <= self._last[0]:  # a newer attitude may come under the same position's time
            return
        rate_rad_s = float(turn_rate_rad_s(state.airspeed_m_s, state.bank_rad))
        last, self._last = self._last, (t_s, state.heading_rad, rate_rad_s)
        if last is None or (step_s := t_s - last[0]) > MAX_GAP_S:
            return
        mean_rad_s, kept = (rate_rad_s + last[2]) / 2, 1 - step_s / MEMORY_S
        self._products = kept * self._products + mean_rad_s * wrap_angle(state.heading_rad - last[1])
        self._squares = kept * self._squares + mean_rad_s**2 * step_s
