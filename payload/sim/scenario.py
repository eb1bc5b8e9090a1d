"""A simulated flight as frozen values, one class a table of the scenario file.

Places are metres north and east of home, and heights are above home. Errors are standard deviations per
axis unless they are named as constants. The payload is told none of this.
"""

from enum import Enum
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from payload.adapters.settings_file import load_toml
from payload.records.telemetry import Order
from payload.settings.section import AnyCase, Section, SettingsPath
from payload.sim.aircraft.modes import Mode, mode_numbers
from payload.sim.sensors import CameraModel, LidarModel
from payload.sim.true_world import TrueTerrain
from payload.sim.world import Marker, SceneSettings

SCENARIO_VERSION = 1
MAX_DISTANCE_M = 50_000.0
MAX_ITEMS = 1000  # of waypoints, markers, decoys and events, each


def _order_by_name(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.upper() not in Order.__members__:
        raise ValueError(f"should be one of {', '.join(Order.__members__).lower()}")
    return Order[value.upper()]


Metres = Annotated[float, Field(ge=-MAX_DISTANCE_M, le=MAX_DISTANCE_M)]
Speed = Annotated[float, Field(ge=-60, le=60)]


class Home(Section):
    lat_deg: float = Field(-35.363261, ge=-89, le=89)
    lon_deg: float = Field(149.165230, ge=-180, le=180)
    alt_amsl_m: float = Field(584.0, ge=-500, le=9000)


class Aircraft(Section):
    kind: Annotated[Literal["plane", "copter"], AnyCase] = "plane"
    autopilot: Annotated[Literal["ardupilot", "px4"], AnyCase] = "ardupilot"
    system_id: int = Field(1, ge=1, le=250)
    start_ne_m: tuple[Metres, Metres] = (0.0, 0.0)
    height_m: float = Field(80.0, ge=0, le=5000)  # 0 starts on the ground, disarmed
    heading_deg: float | None = Field(None, ge=-360, le=360)  # by default along the first leg
    mode: Annotated[Mode, AnyCase] = Mode.AUTO
    waypoints: tuple[tuple[Metres, Metres, Metres], ...] = Field((), max_length=MAX_ITEMS)
    repeat: bool = False  # fly the waypoints again and again
    speed_m_s: float | None = Field(None, gt=0, le=60)  # a plane's airspeed (16), a copter's ground speed (8)
    min_airspeed_m_s: float = Field(12.0, gt=0, le=60)
    max_airspeed_m_s: float = Field(22.0, gt=0, le=60)
    max_bank_deg: float = Field(35.0, ge=5, le=65)  # also a copter's tilt
    max_roll_rate_deg_s: float = Field(60.0, ge=5, le=360)
    turn_share: float = Field(1.0, ge=0.4, le=1)  # of a coordinated turn's rate; a plane slips by the rest
    shadow_diameter_m: float = Field(0.6, ge=0, le=20)
    loiter_radius_m: float = Field(60.0, ge=10, le=2000)
    vision_source_set: Literal[2, 3] = 2  # which of ArduPilot's EK3_SRCn is vision; the others are GPS
    vision_delay_s: float = Field(0.01, ge=0, le=0.25)  # ArduPilot's VISO_DELAY_MS
    vision_noise_m: float = Field(0.2, gt=0, le=10)  # ArduPilot's VISO_POS_M_NSE
    landing_target_delay_s: float = Field(0.02, ge=0.02, le=0.25)  # ArduPilot's PLND_LAG
    precision_landing: bool = True  # ArduPilot's PLND_ENABLED

    @property
    def cruise_m_s(self) -> float:
        return self.speed_m_s or (16.0 if self.kind == "plane" else 8.0)

    def check_mode(self, mode: Mode) -> None:
        modes = mode_numbers(self.autopilot, self.kind)
        if mode not in modes:
            raise ValueError(
                f"this {self.kind} has no mode {mode.value}, only {', '.join(m.value for m in modes)}"
            )

    @model_validator(mode="after")
    def _flyable(self) -> "Aircraft":
        if self.kind == "plane" and not self.min_airspeed_m_s <= self.cruise_m_s <= self.max_airspeed_m_s:
            raise ValueError("speed_m_s must lie from min_airspeed_m_s to max_airspeed_m_s")
        self.check_mode(self.mode)
        return self


class Wind(Section):
    velocity_ne_m_s: tuple[Speed, Speed] = (0.0, 0.0)  # where the air goes
    gust_sigma_m_s: float = Field(0.0, ge=0, le=10)
    gust_correlation_s: float = Field(3.0, ge=0.1, le=600)


class Radio(Section):
    """The link between the autopilot and the payload, and the autopilot's clock."""

    latency_s: float = Field(0.004, ge=0, le=5)  # each way
    jitter_s: float = Field(0.002, ge=0, le=5)  # the mean of an added, exponential delay
    loss: float = Field(0.0, ge=0, le=1)
    boot_s: float = Field(47.3, ge=0, le=1e6)  # the autopilot's clock at the start
    clock_drift_ppm: float = Field(30.0, ge=-1000, le=1000)


class Errors(Section):
    """The defaults are perfect sensors, apart from a small inertial drift."""

    position_delay_s: float = Field(0.0, ge=0, le=2)  # constant: the position is older than its stamp
    camera_delay_s: float = Field(0.0, ge=-2, le=2)  # constant: the exposure is older than its stamp
    mount_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)  # constant: about forward, right and down
    # Constant: the right camera's turn from its calibration, about the image's right, down and the view.
    rig_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    height_bias_m: float = Field(0.0, ge=-100, le=100)  # constant: true height less the reported one
    height_drift_m_s: float = Field(
        0.0, ge=-5, le=5, description="Barometer drift: how fast the true height less the reported one grows."
    )
    heading_deg: float = Field(0.0, ge=-180, le=180)  # constant: the reported heading less the true one

    stated_accuracy: float = Field(1.0, ge=0, le=100)  # the GPS's stated error over its true one; 0 for none
    glitch_ne_m: tuple[Metres, Metres] = (12.0, -16.0)  # what the fault gps_glitch adds to the position
    glitch_ramp_s: float = Field(0.0, ge=0, le=600)  # how long it takes to build up, and to go
    glitch_rejected_s: float = Field(0.0, ge=0, le=60)  # how long the estimator holds out before it follows

    position_sigma_m: float = Field(0.0, ge=0, le=100)
    along_track_sigma_m: float = Field(0.0, ge=0, le=100)
    cross_track_sigma_m: float = Field(0.0, ge=0, le=100)
    height_sigma_m: float = Field(0.0, ge=0, le=100)
    position_correlation_s: float = Field(60.0, gt=0, le=86400)
    timing_sigma_s: float = Field(0.0, ge=0, le=0.5)  # a wandering part of position_delay_s
    timing_correlation_s: float = Field(1.0, gt=0, le=86400)
    roll_sigma_deg: float = Field(0.0, ge=0, le=15)
    pitch_sigma_deg: float = Field(0.0, ge=0, le=15)
    attitude_correlation_s: float = Field(5.0, gt=0, le=86400)
    yaw_sigma_deg: float = Field(0.0, ge=0, le=30)
    yaw_correlation_s: float = Field(5.0, gt=0, le=86400)
    accelerometer_sigma_m_s2: float = Field(0.05, ge=0, le=2)  # drifts a copter between position fixes
    accelerometer_correlation_s: float = Field(20.0, gt=0, le=86400)

    stamp_jitter_s: float = Field(0.0, ge=0, le=0.5)  # new in every frame
    shake_sigma_deg: float = Field(0.0, ge=0, le=15)  # new in every frame
    pixel_sigma_px: float = Field(0.0, ge=0, le=100)  # these four are for projected blobs only
    missed_share: float = Field(0.0, ge=0, le=1)
    false_per_frame: float = Field(0.0, ge=0, le=50)
    cover: float = Field(0.0, ge=0, lt=1)  # the share of the median marker that foliage hides


class Camera(Section):
    """The lens, the mount and the stereo rig are those of the payload's settings, unless changed here."""

    frames: Annotated[Literal["rendered", "blobs", "none"], AnyCase] = "rendered"
    rate_hz: float = Field(10.0, ge=0.1, le=100)
    right_every: int = Field(1, ge=0, le=1000)  # a stereo rig's second image, in every nth frame; 0 for never
    delivery_s: tuple[float, float] = (0.03, 0.03)  # least and most time from exposure to the payload
    min_blob_px: float = Field(4.0, ge=0)  # a smaller area gives no projected blob
    sensor: CameraModel = CameraModel()
    calibration: SettingsPath | None = Field(
        None, description="A lens file for the simulator alone. Default: the payload's lens."
    )
    focal_scale: float = Field(
        1.0, ge=0.2, le=5, description="Multiplies the focal length, as a zoom or a cropped sensor mode does."
    )
    dark_share: float = Field(0.003, ge=0, le=1, description="The share of light left by camera_dark.")
    overexposure: float = Field(30.0, ge=1, le=1e4, description="The factor on light in camera_overexposed.")
    blur_px: float = Field(8.0, gt=0, le=100, description="The standard deviation of camera_blurred's blur.")
    fog_transmission: float = Field(
        0.2, ge=0, le=1, description="The share of the ground's light that passes through camera_fogged."
    )

    @model_validator(mode="after")
    def _delays_in_order(self) -> "Camera":
        if not 0 <= self.delivery_s[0] <= self.delivery_s[1] <= 2:
            raise ValueError("delivery_s must be [least, most], from 0 to 2 seconds")
        return self


class Rangefinder(Section):
    fitted: bool | None = None  # by default on a copter and not on a plane
    min_m: float = Field(0.1, ge=0, le=600)
    max_m: float = Field(40.0, gt=0, le=600)
    sigma_m: float = Field(0.02, ge=0, le=10)
    lidar: LidarModel = LidarModel(range_noise_m=0.0)  # its beam, when frames are rendered
    thin_ray: bool = Field(False, description="Use a thin ray even with rendered frames, which is quicker.")
    offset_m: float = Field(0.0, ge=-100, le=100, description="A constant error added to every reading.")
    out_of_range: Annotated[Literal["true", "zero", "hold", "noise"], AnyCase] = Field(
        "true", description="What it sends beyond max_m: the true range, 0, its last reading or random ones."
    )
    stuck_m: float | None = Field(
        None, ge=0, le=600, description="What it reads during rangefinder_stuck. Default: its last reading."
    )
    stuck_sigma_m: float = Field(0.0, ge=0, le=10, description="The noise on a stuck reading.")
    spike_share: float = Field(
        0.15, ge=0, le=1, description="The share of readings that are random during rangefinder_spiking."
    )

    @model_validator(mode="after")
    def _limits_in_order(self) -> "Rangefinder":
        if self.min_m >= self.max_m:
            raise ValueError("min_m must be below max_m")
        return self


class Fault(Enum):
    CAMERA_DEAD = "camera_dead"
    CAMERA_DARK = "camera_dark"
    CAMERA_OVEREXPOSED = "camera_overexposed"
    CAMERA_BLURRED = "camera_blurred"
    CAMERA_FOGGED = "camera_fogged"
    RANGEFINDER_DEAD = "rangefinder_dead"
    RANGEFINDER_STUCK = "rangefinder_stuck"
    RANGEFINDER_SPIKING = "rangefinder_spiking"
    LINK_LOST = "link_lost"
    GPS_OFF = "gps_off"
    GPS_GLITCH = "gps_glitch"
    PAYLOAD_KILLED = "payload_killed"
    AUTOPILOT_REBOOT = "autopilot_reboot"


FRAME_FAULTS = frozenset(
    {Fault.CAMERA_DARK, Fault.CAMERA_OVEREXPOSED, Fault.CAMERA_BLURRED, Fault.CAMERA_FOGGED}
)


class Event(Section):
    """What the pilot does, the operator orders or goes wrong at one moment."""

    at_s: float = Field(ge=0)
    arm: bool | None = None
    mode: Annotated[Mode, AnyCase] | None = None
    rc: tuple[Annotated[int, Field(ge=1, le=18)], Annotated[int, Field(ge=0, le=3000)]] | None = None
    order: Annotated[Order, BeforeValidator(_order_by_name)] | None = None
    target_id: int = Field(0, ge=0, le=1 << 24)
    fault: Annotated[Fault, AnyCase] | None = None
    for_s: float | None = Field(None, gt=0)  # how long the fault lasts; by default to the end
    home_m: tuple[Metres, Metres, Metres] | None = Field(
        None, description="Move the home that the autopilot reports to [north, east, up]. Default: it stays."
    )

    @model_validator(mode="after")
    def _does_something(self) -> "Event":
        if all(part is None for part in (self.arm, self.mode, self.rc, self.order, self.fault, self.home_m)):
            raise ValueError("an event needs one of arm, mode, rc, order, fault and home_m")
        if self.for_s is not None and self.fault is None:
            raise ValueError("for_s is the length of a fault, and this event has none")
        return self


class Scenario(Section):
    version: int = SCENARIO_VERSION
    seed: int = Field(0, ge=0)
    duration_s: float = Field(60.0, gt=0, le=86400)
    utc_s: float = Field(1_766_196_000.0, ge=0, le=1e10)  # Unix time at the start
    settings: SettingsPath | None = None  # the payload's, for the cameras that `payload sim` draws
    vision_latency_s: float = Field(0.1, ge=0, le=60)  # of the payload's workers, when it runs in process
    planner_latency_s: float = Field(0.2, ge=0, le=60)
    home: Home = Home()
    aircraft: Aircraft = Aircraft()
    wind: Wind = Wind()
    link: Radio = Radio()
    errors: Errors = Errors()
    camera: Camera = Camera()
    rangefinder: Rangefinder = Rangefinder()
    more_rangefinders: tuple[Rangefinder, ...] = Field(
        (), max_length=9, description="Further downward rangefinders. Faults strike only the first one."
    )
    terrain: TrueTerrain = TrueTerrain()
    scene: SceneSettings = SceneSettings()
    markers: tuple[Marker, ...] = Field((), max_length=MAX_ITEMS)
    decoys: tuple[Marker, ...] = Field((), max_length=MAX_ITEMS)  # drawn like markers, but not to be found
    events: tuple[Event, ...] = Field((), max_length=MAX_ITEMS)

    @model_validator(mode="after")
    def _modes_exist(self) -> "Scenario":
        for event in self.events:
            self.aircraft.check_mode(event.mode or self.aircraft.mode)
        return self

    @model_validator(mode="after")
    def _faults_have_frames(self) -> "Scenario":
        for event in self.events:
            if event.fault in FRAME_FAULTS and self.camera.frames != "rendered":
                raise ValueError(f'the fault {event.fault.value} needs camera.frames = "rendered"')
        return self

    @property
    def has_rangefinder(self) -> bool:
        return self.aircraft.kind == "copter" if self.rangefinder.fitted is None else self.rangefinder.fitted

    @property
    def whole_scene(self) -> SceneSettings:
        """`scene` with the markers and decoys in it, and its ground at home's height unless that is set."""
        ground = self.scene.ground
        if "alt_amsl_m" not in ground.model_fields_set:
            ground = ground.model_copy(update={"alt_amsl_m": self.home.alt_amsl_m})
        markers = [*self.scene.markers, *self.decoys, *self.markers]
        return self.scene.model_copy(update={"ground": ground, "markers": markers})


def load_scenario(path: Path) -> Scenario:
    return load_toml(path, Scenario, "scenario", SCENARIO_VERSION)
