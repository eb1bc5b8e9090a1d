"""A frame once its pose is known."""

from dataclasses import dataclass

from payload.geometry.pose import CameraPose
from payload.records.targets import Sighting


@dataclass(frozen=True, slots=True, eq=False)
class PosedFrame:
    exposed_s: float
    pose: CameraPose  # at the middle row, corrected by the learned biases
    position_sigma_m: float  # horizontal, per axis
    angle_sigma_rad: float
    sightings: tuple[Sighting, ...] = ()
