"""What is watched, and with what."""

from dataclasses import dataclass

from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.targets import Target
from payload.records.telemetry import GimbalLimits

LONGEST_GUESS_S = 60.0  # after this long unseen, a moving target is taken to have stopped


@dataclass(frozen=True, slots=True, eq=False)
class Subject:
    place_m: complex  # when the aircraft's state was measured
    velocity_m_s: complex
    alt_amsl_m: float
    watch_from_amsl_m: float
    carrier_from_camera: Array  # the carrier is the body, or for a gimbal the level frame at its heading
    gimbal: GimbalLimits | None = None  # set while the payload points the gimbal at it


def whereabouts(target: Target, situation: Situation, t_s: float) -> tuple[complex, complex]:
    """A target's position and velocity."""
    unseen_s = t_s - target.last_seen_s
    velocity_m_s = complex(*target.velocity_ne_m_s) if target.moving else 0j
    place_m = complex(*situation.local.to_ne(target.lat_deg, target.lon_deg))
    return place_m + velocity_m_s * min(unseen_s, LONGEST_GUESS_S), velocity_m_s * (
        unseen_s < LONGEST_GUESS_S
    )
