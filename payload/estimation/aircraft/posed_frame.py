"""A frame once its pose is known."""

from dataclasses import dataclass

from payload.estimation.search.detection import DetectionModel
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.features import FeatureFit
from payload.records.frame import FrameQuality
from payload.records.targets import Sighting


@dataclass(frozen=True, slots=True, eq=False)
class DetectorSight:
    """What a detector other than the colour one tells the search map about itself."""

    name: str
    lens: Lens
    curve: DetectionModel


@dataclass(frozen=True, slots=True, eq=False)
class PosedFrame:
    exposed_s: float
    pose: CameraPose  # at the middle row, corrected by the learned biases
    position_sigma_m: float  # horizontal, per axis
    angle_sigma_rad: float
    sightings: tuple[Sighting, ...] = ()
    ground_rise_m: float = 0.0  # the likeliest height of the ground in view above the map
    quality: FrameQuality | None = None  # None if it was not measured
    features: FeatureFit | None = None  # None unless it was compared with an earlier frame
    zoom: float = 1.0  # as in Frame
    seen_by: DetectorSight | None = None  # None for the colour detector
