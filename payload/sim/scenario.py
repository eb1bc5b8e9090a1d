"""A simulated flight as frozen values, with a class for each table of the scenario file.

Positions are metres north and east of home, and heights are above home. Errors are standard deviations per
axis unless they are named as constants. The payload is told none of this.
"""

from enum import Enum
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from payload.adapters.settings_file import load_toml
from payload.geometry.sun import towards_sun_ned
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
    lat_deg: float = Field(-35.363261, ge=-89, le=89, description="Latitude.")
    lon_deg: float = Field(149.165230, ge=-180, le=180, description="Longitude.")
    alt_amsl_m: float = Field(
        584.0,
        ge=-500,
        le=9000,
        description="Height above sea level. With a terrain file, the default is the ground's.",
    )


Turn = Annotated[float, Field(ge=-180, le=180)]


class Aircraft(Section):
    kind: Annotated[Literal["plane", "copter"], AnyCase] = Field("plane", description="The airframe.")
    autopilot: Annotated[Literal["ardupilot", "px4"], AnyCase] = Field(
        "ardupilot", description="Whose MAVLink behaviour to follow."
    )
    system_id: int = Field(1, ge=1, le=250, description="The MAVLink system id.")
    start_ne_m: tuple[Metres, Metres] = Field((0.0, 0.0), description="The starting position.")
    height_m: float = Field(
        80.0, ge=0, le=5000, description="The starting height. 0 starts on the ground, disarmed."
    )
    heading_deg: float | None = Field(
        None, ge=-360, le=360, description="The starting heading. Default: along the first leg."
    )
    mode: Annotated[Mode, AnyCase] = Field(
        Mode.AUTO,
        description="The starting mode, if this aircraft has it. On PX4, `guided` is OFFBOARD and `loiter` "
        "is HOLD.",
    )
    waypoints: tuple[tuple[Metres, Metres, Metres], ...] = Field(
        (),
        max_length=MAX_ITEMS,
        description="The stored mission, as [north, east, height]. Without one, AUTO holds.",
    )
    repeat: bool = Field(False, description="Fly the waypoints again and again.")
    speed_m_s: float | None = Field(
        None, gt=0, le=60, description="A plane's airspeed or a copter's ground speed. Default: 16 or 8."
    )
    min_airspeed_m_s: float = Field(12.0, gt=0, le=60, description="A plane's least airspeed.")
    max_airspeed_m_s: float = Field(22.0, gt=0, le=60, description="A plane's greatest airspeed.")
    max_bank_deg: float = Field(
        35.0, ge=5, le=65, description="A plane's greatest bank, or a copter's greatest tilt."
    )
    max_roll_rate_deg_s: float = Field(60.0, ge=5, le=360, description="A plane's greatest roll rate.")
    turn_share: float = Field(
        1.0,
        ge=0.4,
        le=1,
        description="A plane's rate of turn, as a share of the coordinated rate. SITL's plane, which slips, "
        "has 0.67.",
    )
    shadow_diameter_m: float = Field(0.6, ge=0, le=20, description="The aircraft's shadow, or 0 for none.")
    loiter_radius_m: float = Field(60.0, ge=10, le=2000, description="A plane's loiter radius.")
    vision_source_set: Literal[2, 3] = Field(
        2, description="Which of ArduPilot's EK3_SRCn is vision. The others are GPS."
    )
    vision_delay_s: float = Field(0.01, ge=0, le=0.25, description="ArduPilot's VISO_DELAY_MS.")
    vision_noise_m: float = Field(0.2, gt=0, le=10, description="ArduPilot's VISO_POS_M_NSE.")
    landing_target_delay_s: float = Field(0.02, ge=0.02, le=0.25, description="ArduPilot's PLND_LAG.")
    precision_landing: bool = Field(True, description="ArduPilot's PLND_ENABLED.")
    vtol: Annotated[Literal["hover", "forward"], AnyCase] | None = Field(
        None, description="Makes a plane a VTOL that starts in this state. Default: it cannot hover."
    )
    small_firmware: bool = Field(False, description="ArduPlane without the GUIDED_CHANGE commands.")
    gimbal_pitch_deg: tuple[Turn, Turn] = Field(
        (-90.0, 20.0), description="The least and the most pitch of the gimbal, if the settings fit one."
    )
    gimbal_yaw_deg: tuple[Turn, Turn] = Field(
        (-180.0, 180.0),
        description="The same for its yaw from the nose. [0, 0] is a gimbal with no yaw axis.",
    )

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
        if self.vtol and self.kind != "plane":
            raise ValueError("a VTOL's kind is plane")
        self.check_mode(self.mode)
        return self


class Failsafes(Section):
    """The autopilot's own. The action `report` changes no mode, and `return` selects RTL."""

    fence_radius_m: float | None = Field(
        None, gt=0, le=MAX_DISTANCE_M, description="Its circular fence about home. Default: none."
    )
    fence_action: Annotated[Literal["report", "return", "guided"], AnyCase] = Field(
        "return", description="At a breach. `guided` sends it home in GUIDED, as ArduPlane can."
    )
    battery_percent: float = Field(100.0, ge=0, le=100, description="The charge at the start.")
    battery_endurance_s: float | None = Field(
        None, gt=0, description="The flying time of a full battery. Default: it never drains."
    )
    battery_low_percent: float = Field(10.0, ge=0, le=100, description="The battery failsafe's level.")
    battery_action: Annotated[Literal["report", "return"], AnyCase] = Field(
        "return", description="At that level."
    )
    rc_action: Annotated[Literal["report", "return"], AnyCase] = Field(
        "return", description="A second into the fault `rc_lost`."
    )
    rc_lost_pulse_us: int | None = Field(
        None,
        ge=0,
        le=3000,
        description="What the receiver gives on every channel without a signal. Default: the last pulses.",
    )
    rc_reports_strength: bool = Field(True, description="Whether the receiver reports its signal strength.")


class Wind(Section):
    velocity_ne_m_s: tuple[Speed, Speed] = Field(
        (0.0, 0.0), description="Where the air goes. Below 10 m it weakens by the one-seventh power law."
    )
    gust_sigma_m_s: float = Field(
        0.0, ge=0, le=10, description="Gauss-Markov gusts, half as strong vertically."
    )
    gust_correlation_s: float = Field(3.0, ge=0.1, le=600, description="The gusts' correlation time.")


class Radio(Section):
    """The link between the autopilot and the payload, and the autopilot's clock."""

    latency_s: float = Field(0.004, ge=0, le=5, description="The delay each way.")
    jitter_s: float = Field(
        0.002, ge=0, le=5, description="The mean of an added exponential delay. Packets keep their order."
    )
    loss: float = Field(0.0, ge=0, le=1, description="The share of packets lost each way.")
    boot_s: float = Field(47.3, ge=0, le=1e6, description="The autopilot's clock at the start.")
    clock_drift_ppm: float = Field(30.0, ge=-1000, le=1000, description="How fast that clock drifts.")


class Errors(Section):
    """The defaults are perfect sensors, apart from a small inertial drift."""

    position_delay_s: float = Field(
        0.0, ge=0, le=2, description="Constant: how much older the reported position is than its timestamp."
    )
    camera_delay_s: float = Field(
        0.0, ge=-2, le=2, description="Constant: how much older the exposure is than its timestamp."
    )
    mount_deg: tuple[float, float, float] = Field(
        (0.0, 0.0, 0.0),
        description="Constant: the camera's turn about the body's forward, right and down axes.",
    )
    rig_deg: tuple[float, float, float] = Field(
        (0.0, 0.0, 0.0),
        description="Constant: the right camera's turn from its calibration, about the image's right, down "
        "and forward axes.",
    )
    height_bias_m: float = Field(
        0.0, ge=-100, le=100, description="Constant: the true height minus the reported one."
    )
    height_drift_m_s: float = Field(
        0.0, ge=-5, le=5, description="Barometer drift: how fast the true height less the reported one grows."
    )
    heading_deg: float = Field(
        0.0, ge=-180, le=180, description="Constant: the reported heading minus the true one."
    )

    stated_accuracy: float = Field(
        1.0,
        ge=0,
        le=100,
        description="The GPS's stated error divided by its true one. With 0 it states none.",
    )
    glitch_ne_m: tuple[Metres, Metres] = Field(
        (12.0, -16.0), description="What the fault gps_glitch adds to the position."
    )
    glitch_ramp_s: float = Field(
        0.0, ge=0, le=600, description="How long the glitch takes to build up, and to go."
    )
    glitch_rejected_s: float = Field(
        0.0,
        ge=0,
        le=60,
        description="How long the autopilot's estimator rejects the glitch before it follows it.",
    )

    position_sigma_m: float = Field(0.0, ge=0, le=100, description="The wander of the horizontal position.")
    along_track_sigma_m: float = Field(0.0, ge=0, le=100, description="Further wander along the track.")
    cross_track_sigma_m: float = Field(0.0, ge=0, le=100, description="Further wander across the track.")
    height_sigma_m: float = Field(0.0, ge=0, le=100, description="The wander of the height.")
    position_correlation_s: float = Field(
        60.0, gt=0, le=86400, description="The correlation time of those four."
    )
    timing_sigma_s: float = Field(0.0, ge=0, le=0.5, description="The wander of the position's delay.")
    timing_correlation_s: float = Field(1.0, gt=0, le=86400, description="Its correlation time.")
    roll_sigma_deg: float = Field(0.0, ge=0, le=15, description="The wander of the roll.")
    pitch_sigma_deg: float = Field(0.0, ge=0, le=15, description="The wander of the pitch.")
    attitude_correlation_s: float = Field(
        5.0, gt=0, le=86400, description="The correlation time of those two."
    )
    yaw_sigma_deg: float = Field(0.0, ge=0, le=30, description="The wander of the heading.")
    yaw_correlation_s: float = Field(5.0, gt=0, le=86400, description="Its correlation time.")
    accelerometer_sigma_m_s2: float = Field(
        0.05, ge=0, le=2, description="The accelerometers' wander, which drives the drift without GPS."
    )
    accelerometer_correlation_s: float = Field(20.0, gt=0, le=86400, description="Its correlation time.")

    stamp_jitter_s: float = Field(
        0.0, ge=0, le=0.5, description="A timestamp error that is new in every frame."
    )
    shake_sigma_deg: float = Field(0.0, ge=0, le=15, description="Camera shake that is new in every frame.")
    pixel_sigma_px: float = Field(
        0.0, ge=0, le=100, description="Projected blobs only: the error of a blob's centre."
    )
    missed_share: float = Field(
        0.0, ge=0, le=1, description="Projected blobs only: the share that are missed."
    )
    false_per_frame: float = Field(
        0.0,
        ge=0,
        le=50,
        description="Projected blobs only: false ones, of a colour and size that the payload accepts.",
    )
    cover: float = Field(
        0.0,
        ge=0,
        lt=1,
        description="Projected blobs only: the share of the median marker that foliage hides. It differs "
        "between markers and with the direction of view.",
    )


class Camera(Section):
    """The lens, the mount and the stereo rig are those of the payload's settings, unless changed here."""

    frames: Annotated[Literal["rendered", "blobs", "none"], AnyCase] = Field(
        "rendered",
        description="`blobs` projects the markers and skips the detector. It works at full speed only, and "
        "no object hides a marker.",
    )
    rate_hz: float = Field(
        10.0, ge=0.1, le=100, description="The frame rate. Only frames that the payload takes are drawn."
    )
    right_every: int = Field(
        1, ge=0, le=1000, description="A stereo rig's second image comes in every nth frame, or with 0 never."
    )
    delivery_s: tuple[float, float] = Field(
        (0.03, 0.03), description="[least, greatest] time from exposure to the payload, uniform between them."
    )
    min_blob_px: float = Field(4.0, ge=0, description="The least visible area that gives a projected blob.")
    sensor: CameraModel = Field(
        CameraModel(),
        description="The [camera model](sensor-models.md#the-camera). A stage left at its default is "
        "skipped.",
    )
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
    fitted: bool | None = Field(None, description="Default: on a copter, and not on a plane.")
    min_m: float = Field(0.1, ge=0, le=600, description="The least range that it declares.")
    max_m: float = Field(
        40.0,
        gt=0,
        le=600,
        description="The greatest range that it declares. Readings beyond the limits are sent too.",
    )
    sigma_m: float = Field(0.02, ge=0, le=10, description="The noise of each reading.")
    lidar: LidarModel = Field(
        LidarModel(range_noise_m=0.0),
        description="Its [beam](sensor-models.md#the-lidar), when frames are rendered.",
    )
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
    RC_LOST = "rc_lost"
    GPS_OFF = "gps_off"
    GPS_GLITCH = "gps_glitch"
    PAYLOAD_KILLED = "payload_killed"
    AUTOPILOT_REBOOT = "autopilot_reboot"


FRAME_FAULTS = frozenset(
    {Fault.CAMERA_DARK, Fault.CAMERA_OVEREXPOSED, Fault.CAMERA_BLURRED, Fault.CAMERA_FOGGED}
)


class Event(Section):
    """What the pilot does, the operator orders or goes wrong at one moment."""

    at_s: float = Field(ge=0, description="When it happens.")
    arm: bool | None = Field(None, description="The pilot arms or disarms.")
    mode: Annotated[Mode, AnyCase] | None = Field(None, description="The pilot selects this mode.")
    rc: tuple[Annotated[int, Field(ge=1, le=18)], Annotated[int, Field(ge=0, le=3000)]] | None = Field(
        None, description="The pilot sets [channel, microseconds]."
    )
    order: Annotated[Order, BeforeValidator(_order_by_name)] | None = Field(
        None,
        description="The operator sends this order, by name, such as search or land. It is sent up to five "
        "times, a second apart, until answered.",
    )
    target_id: int = Field(0, ge=0, le=1 << 24, description="The target that the order is about.")
    fault: Annotated[Fault, AnyCase] | None = Field(
        None, description="This [fault](simulator.md#faults) begins."
    )
    for_s: float | None = Field(None, gt=0, description="How long the fault lasts. Default: to the end.")
    home_m: tuple[Metres, Metres, Metres] | None = Field(
        None, description="Move the home that the autopilot reports to [north, east, up]. Default: it stays."
    )
    fly_to_m: tuple[Metres, Metres, Metres] | None = Field(
        None, description='A ground station\'s "fly here", to [north, east, up]. Default: none.'
    )
    hover: bool | None = Field(
        None, description="The pilot has a VTOL change to hover, or to forward flight."
    )
    gimbal_deg: tuple[Turn, Turn] | None = Field(
        None, description="A ground station points the gimbal to [pitch, yaw]. Default: none."
    )

    @model_validator(mode="after")
    def _does_something(self) -> "Event":
        actions = ("arm", "mode", "rc", "order", "fault", "home_m", "fly_to_m", "hover", "gimbal_deg")
        if all(getattr(self, action) is None for action in actions):
            raise ValueError(f"an event needs one of {', '.join(actions)}")
        if self.for_s is not None and self.fault is None:
            raise ValueError("for_s is the length of a fault, and this event has none")
        return self


class Scenario(Section):
    version: int = Field(SCENARIO_VERSION, description="The version of this file's format.")
    seed: int = Field(0, ge=0, description="Chooses the gusts and sensor errors.")
    duration_s: float = Field(60.0, gt=0, le=86400, description="The length of the flight.")
    utc_s: float = Field(
        1_766_187_000.0,
        ge=0,
        le=1e10,
        description="Unix time at the start. With `home`, it gives the sun's direction. The default is a "
        "summer morning at the default home, with the sun 55° high.",
    )
    settings: SettingsPath | None = Field(
        None,
        description="The payload's settings, whose lens, mount, gimbal and stereo rig are simulated. "
        "`--config` replaces them.",
    )
    vision_latency_s: float = Field(
        0.1, ge=0, le=60, description="At full speed, how long each job of the payload's vision thread takes."
    )
    planner_latency_s: float = Field(
        0.2, ge=0, le=60, description="At full speed, how long each job of the payload's planner takes."
    )
    home: Home = Field(Home(), description="Home, which is also the autopilot's origin.")
    aircraft: Aircraft = Field(Aircraft(), description="The airframe and its autopilot.")
    failsafes: Failsafes = Field(
        Failsafes(), description="The autopilot's fence, battery and radio failsafes."
    )
    wind: Wind = Field(Wind(), description="The air.")
    link: Radio = Field(
        Radio(), description="The link between the autopilot and the payload, and the autopilot's clock."
    )
    errors: Errors = Field(
        Errors(),
        description="Sensor errors. Each has its own random stream, and those that wander are first-order "
        "Gauss-Markov.",
    )
    camera: Camera = Field(
        Camera(),
        description="The camera. Its lens and mount are those of the payload's settings, unless changed "
        "here.",
    )
    rangefinder: Rangefinder = Field(Rangefinder(), description="A rangefinder along the body's down axis.")
    more_rangefinders: tuple[Rangefinder, ...] = Field(
        (), max_length=9, description="Further downward rangefinders. Faults strike only the first one."
    )
    terrain: TrueTerrain = Field(
        TrueTerrain(),
        description="The true shape of the ground, where it differs from the payload's terrain file.",
    )
    scene: SceneSettings = Field(
        SceneSettings(),
        description="The ground, the sun and solid objects. Yaw and azimuth run clockwise from north.",
    )
    markers: tuple[Marker, ...] = Field(
        (),
        max_length=MAX_ITEMS,
        description="What the payload should find. A target within 15 m of a marker counts as finding it.",
    )
    decoys: tuple[Marker, ...] = Field(
        (), max_length=MAX_ITEMS, description="Drawn like markers, but finding one counts as a false target."
    )
    events: tuple[Event, ...] = Field(
        (), max_length=MAX_ITEMS, description="What the pilot does, the operator orders or goes wrong."
    )

    @model_validator(mode="after")
    def _modes_exist(self) -> "Scenario":
        for event in self.events:
            self.aircraft.check_mode(event.mode or self.aircraft.mode)
            if event.hover is not None and not self.aircraft.vtol:
                raise ValueError("an event has hover, but aircraft.vtol is not set")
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
        """`scene` with the markers and decoys in it. Unless set, its ground and sun are those of home."""
        ground = self.scene.ground
        if "alt_amsl_m" not in ground.model_fields_set:
            ground = ground.model_copy(update={"alt_amsl_m": self.home.alt_amsl_m})
        markers = [*self.scene.markers, *self.decoys, *self.markers]
        sun = self.scene.sun.following(towards_sun_ned(self.utc_s, self.home.lat_deg, self.home.lon_deg))
        return self.scene.model_copy(update={"ground": ground, "markers": markers, "sun": sun})


def load_scenario(path: Path) -> Scenario:
    return load_toml(path, Scenario, "scenario", SCENARIO_VERSION)
