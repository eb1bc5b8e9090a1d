"""The stereo pair."""

from pydantic import Field, model_validator

from payload.settings.camera import CameraSource
from payload.settings.section import Section, SettingsPath


class StereoSettings(Section):
    baseline_m: float | None = Field(
        None,
        gt=0,
        le=10,
        description="For an already rectified pair with the [camera] lens: how far to the right the second "
        "camera is.",
    )
    calibration: SettingsPath | None = Field(
        None, description="For any other pair: an OpenCV or Kalibr file with both cameras, in metres."
    )
    right_calibration: SettingsPath | None = Field(
        None, description="The right camera's file, for ROS and CAHVOR. `calibration` is then the left one's."
    )
    source: CameraSource | None = Field(
        None,
        description="The right camera, written like `camera.source`. It shares the [camera] settings. A "
        "frame stream needs none.",
    )
    side_by_side: bool = Field(
        False, description="One camera delivers both views, left first, in a picture of twice the width."
    )
    max_skew_s: float = Field(
        0.002,
        ge=0,
        le=0.1,
        description="A pair exposed further apart than this, or lacking a timestamp, is refused.",
    )
    pyramid_level: int | None = Field(
        None,
        ge=0,
        le=4,
        description="How many times the images are halved. Default: halved above 0.6 megapixels and near "
        "the ground.",
    )
    threads: int = Field(1, ge=1, le=16, description="Threads for stereo matching.")
    toe_in_sigma_deg: float = Field(
        0.17,
        ge=0.01,
        le=2,
        description="Standard deviation of the cameras' toe-in while neither a rangefinder nor a descent has "
        "measured it.",
    )
    max_drift_deg: float = Field(
        2.0,
        gt=0,
        le=4,
        description="A rig that is further than this from its calibration, about any axis, is refused.",
    )

    @model_validator(mode="after")
    def _one_of_each(self) -> "StereoSettings":
        if self.baseline_m is not None and self.calibration is not None:
            raise ValueError("give baseline_m or calibration, not both")
        if self.right_calibration is not None and self.calibration is None:
            raise ValueError("right_calibration needs calibration, the left camera's file")
        if self.source is not None and self.side_by_side:
            raise ValueError("give source or side_by_side, not both")
        return self
