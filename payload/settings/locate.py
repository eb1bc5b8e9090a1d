"""How wrong the sensors may be, and what it takes to confirm a target.

Every error is a standard deviation, per axis.
"""

from typing import Literal

from pydantic import Field

from payload.settings.section import Section


class LocateSettings(Section):
    # Constant errors, which the geolocator learns. `payload calibrate` measures them.
    mount_sigma_deg: float = Field(2.0, ge=0, le=15, description="The uncertainty of `camera.mount_deg`.")
    position_delay_s: float = Field(
        0.0, ge=-2, le=2, description="How much older a reported position is than its timestamp."
    )
    position_delay_sigma_s: float = Field(0.3, ge=0, le=2, description="The uncertainty of that delay.")
    camera_delay_s: float = Field(
        0.0, ge=-2, le=2, description="How much older an exposure is than its timestamp."
    )
    camera_delay_sigma_s: float = Field(0.15, ge=0, le=2, description="The uncertainty of that delay.")
    height_bias_m: float = Field(
        0.0, ge=-100, le=100, description="The true height above the ground minus the reported one."
    )
    height_bias_sigma_m: float = Field(4.0, ge=0, le=100, description="The uncertainty of that bias.")

    # Errors that wander, and the times over which they do. These are Kim's six.
    position_sigma_m: float = Field(
        0.8,
        ge=0,
        le=100,
        description="The wander of the horizontal position, if the receiver states no accuracy. Any value "
        "but the default is also the least that is assumed, whatever it states.",
    )
    height_sigma_m: float = Field(
        0.8,
        ge=0,
        le=100,
        description="The wander of the height, unless the receiver states more. Use about 0.03 with RTK.",
    )
    timing_sigma_s: float = Field(0.0, ge=0, le=2, description="The wander of the position delay.")
    roll_sigma_deg: float = Field(0.5, ge=0, le=15, description="The wander of the roll.")
    pitch_sigma_deg: float = Field(0.5, ge=0, le=15, description="The wander of the pitch.")
    yaw_sigma_deg: float = Field(1.5, ge=0, le=30, description="The wander of the heading.")
    position_correlation_s: float = Field(
        60.0, gt=0, le=86400, description="The correlation time of the position's and the height's wander."
    )
    timing_correlation_s: float = Field(
        1.0, gt=0, le=86400, description="The correlation time of the delay's wander."
    )
    attitude_correlation_s: float = Field(
        5.0, gt=0, le=86400, description="The correlation time of the attitude's wander."
    )

    # Errors that are new in every frame. The first two are learned, and these are their least values.
    stamp_sigma_s: float = Field(
        0.0, ge=0, le=2, description="The least jitter of frame timestamps. More is learned in flight."
    )
    shake_sigma_deg: float = Field(
        0.0, ge=0, le=15, description="The least camera shake from frame to frame. More is learned in flight."
    )
    pixel_sigma_px: float = Field(
        1.0, gt=0, le=100, description="The error of a blob's centre. 5% of the blob's length is added."
    )
    lens_sigma_deg: float = Field(
        0.5, ge=0, le=15, description="The lens calibration's error in the corners of the image."
    )

    texture_rate_hz: float = Field(
        3.0,
        ge=0,
        le=10,
        description="The most frames a second in which ground features are tracked, to correct the pose "
        "without a marker. 0 turns that off, in a replay too.",
    )
    texture_budget: float = Field(
        0.15,
        gt=0,
        le=1,
        description="The greatest share of one core's time for that tracking. A slow computer tracks fewer "
        "frames.",
    )

    method: Literal["filter", "grid"] = Field(
        "filter",
        description="`grid` locates still targets with Kim's likelihood grid instead of the Kalman filter.",
    )
    confirm_sightings: int = Field(
        3,
        ge=2,
        le=1000,
        description="The fewest sightings that confirm a target. In a photo survey, two are enough if at "
        "most one other photo shows the spot.",
    )
    confirm_s: float = Field(0.5, ge=0, le=60, description="The least time that those sightings must span.")
    max_target_speed_m_s: float = Field(
        10.0, ge=0, le=60, description="Nothing faster is confirmed. 0 treats every target as still."
    )
    target_acceleration_m_s2: float = Field(
        0.2, ge=0, le=10, description="How much a moving target's velocity may change in a second."
    )
