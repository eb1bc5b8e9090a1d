"""Whether a calibration flight recovers the mount, the delays and the sensors' errors."""

import math
from dataclasses import dataclass

import numpy as np

from payload.adapters.formats.markers.marks_file import Mark, Surveyed
from payload.calibration import error_table, mount
from payload.calibration.projection import Projector
from payload.calibration.sightings import detected_frames, marked_frames
from payload.calibration.vision_pose import CROSS, LEFT, RIGHT
from payload.records.arrays import Array
from payload.runtime.replay.player import Recording, ReplayStep
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.study import Case, Figure, Study, Trial

MARKERS_NE_M = ((20.0, 0.0), (-8.0, 18.0), (-8.0, -16.0))
HEIGHTS_M = (35.0, 110.0)
RTK = {
    "position_sigma_m": 0.03,
    "height_sigma_m": 0.03,
    "roll_sigma_deg": 0.2,
    "pitch_sigma_deg": 0.2,
    "yaw_sigma_deg": 0.7,
}
PLAIN_GPS = {
    "position_sigma_m": 0.8,
    "height_sigma_m": 0.8,
    "roll_sigma_deg": 0.5,
    "pitch_sigma_deg": 0.5,
    "yaw_sigma_deg": 1.5,
}
KIM = {
    "position_sigma_m": 2.9,
    "height_sigma_m": 4.5,
    "roll_sigma_deg": 2.5,
    "pitch_sigma_deg": 1.9,
    "yaw_sigma_deg": 3.1,
}
KIM_FORWARD_M, SPEED_M_S = 13.6, 16.0
CORRELATIONS_S = {"position_correlation_s": 20, "attitude_correlation_s": 5, "yaw_correlation_s": 5}
SENSORS = {"rtk": RTK, "gps": PLAIN_GPS}
RUNWAY_HALF_WIDTH_M = 15.0
MARK_SIGMA_PX = 0.5


@dataclass(frozen=True)
class Conditions:
    fit: str = "mount"  # or "points" or "runway", for the error table
    sensors: str = "rtk"
    surveyed: bool = True
    minutes: float = 10.0
    frame_rate_hz: float = 1.0  # these two are for the error table
    correlation_share: float = 1.0  # of the usual times over which the errors wander


def run(trial: Trial) -> dict[str, float]:
    conditions, rng = Conditions(**trial.parameters), np.random.default_rng(trial.seed)
    return (_mount if conditions.fit == "mount" else _errors)(conditions, trial.seed, rng)


def _flight(
    conditions: Conditions, seed: int, rate_hz: float, locate: dict[str, float], **tables: object
) -> Flight:
    scenario = {
        "seed": seed,
        "duration_s": 60 * conditions.minutes,
        "camera": {"frames": "blobs", "rate_hz": rate_hz},
    }
    settings = Settings.model_validate({"loop": {"rate_hz": 5}, "locate": locate})
    return Flight(Scenario.model_validate(scenario | tables), settings)


def _step(flight: Flight) -> ReplayStep:
    flight.step()
    return ReplayStep(flight.now_s, 0.0, flight.frame, flight.telemetry)


def _surveyed(flight: Flight, position_ne_m: Array | tuple[float, float]) -> Surveyed:
    return Surveyed(*map(float, flight.local.to_lat_lon(*position_ne_m)))


def _mount(conditions: Conditions, seed: int, rng: np.random.Generator) -> dict[str, float]:
    """A star of passes over three markers, at two heights, in gusts. The detector finds the markers."""
    truth = {
        "mount_deg": rng.uniform(-3, 3, 3).tolist(),
        "position_delay_s": rng.uniform(0.05, 0.45),
        "camera_delay_s": rng.uniform(0.0, 0.15),
        "height_bias_m": rng.uniform(-3, 3),
    }
    sensors = SENSORS[conditions.sensors]
    star = [
        (along_m * math.cos(bearing), along_m * math.sin(bearing), height_m)
        for height_m in HEIGHTS_M
        for bearing in math.tau * 3 / 8 * np.arange(4)
        for along_m in (-150, 90)
    ]
    flight = _flight(
        conditions,
        seed,
        2.0,
        sensors,
        aircraft={"start_ne_m": (-200, 0), "height_m": HEIGHTS_M[0], "waypoints": star, "repeat": True},
        wind={"velocity_ne_m_s": (2, 2), "gust_sigma_m_s": 1.0},
        errors=sensors | truth | {"pixel_sigma_px": MARK_SIGMA_PX, "stamp_jitter_s": 0.003},
        markers=[{"north_m": north, "east_m": east} for north, east in MARKERS_NE_M],
    )
    steps = [_step(flight) for _ in range(round(flight.scenario.duration_s * flight.settings.loop.rate_hz))]
    survey = {f"m{i}": _surveyed(flight, at) for i, at in enumerate(MARKERS_NE_M) if conditions.surveyed}
    frames = detected_frames(Recording(flight.settings, flight.assets, None, steps), survey, mount.MAX_FRAMES)
    fit = mount.fit_mount(Projector(flight.settings, flight.assets.lens), frames, survey, 0.03)
    errors = fit.constants - np.hstack(
        [np.radians(flight.scenario.errors.mount_deg), *list(truth.values())[1:]]
    )
    return {
        "tilt_deg": math.degrees(np.abs(errors[:2]).max()),
        "mount_deg": math.degrees(np.abs(errors[:3]).max()),
        "position_delay_ms": 1000 * abs(errors[3]),
        "camera_delay_ms": 1000 * abs(errors[4]),
        "in_sigmas": float(np.sqrt(np.mean(errors[:5] ** 2 / np.diag(fit.covariance)[:5]))),
    }


def _errors(conditions: Conditions, seed: int, rng: np.random.Generator) -> dict[str, float]:
    """Kim's own errors, in passes up and down a runway. The marks are the true pixels plus noise."""
    timing_s = math.sqrt(KIM_FORWARD_M**2 - KIM["position_sigma_m"] ** 2) / SPEED_M_S / 2
    truth = KIM | {"timing_sigma_s": timing_s}
    constants = {
        "position_delay_s": 0.9,
        "mount_deg": rng.uniform(-2, 2, 3).tolist(),
        **{key: conditions.correlation_share * time_s for key, time_s in CORRELATIONS_S.items()},
    }
    circuit = [(170, 0, 120), (170, 90, 120), (110, 0, 120), (-170, 0, 120), (-170, 90, 120), (-110, 0, 120)]
    aircraft = {"height_m": 120, "waypoints": circuit, "repeat": True}
    flight = _flight(
        conditions, seed, conditions.frame_rate_hz, {}, aircraft=aircraft, errors=truth | constants
    )
    side_m, is_runway = RUNWAY_HALF_WIDTH_M, conditions.fit == "runway"
    if is_runway:
        survey = {LEFT: _surveyed(flight, (0, -side_m)), RIGHT: _surveyed(flight, (0, side_m))}
        points = [
            (name, (north, east))
            for name, east in ((LEFT, -side_m), (RIGHT, side_m))
            for north in range(-90, 91, 15)
        ]
        points += [(CROSS, (0, east)) for east in (-side_m, 0, side_m)]
    else:
        points = [(f"{north} {east}", (north, east)) for north in range(-90, 91, 30) for east in (-30, 0, 30)]
        survey = {name: _surveyed(flight, position) for name, position in points}
    steps, marks, lens = [], [], flight.assets.lens
    places_m = np.array([(*position, -flight.scenario.home.alt_amsl_m) for _, position in points])
    while not flight.over:
        steps.append(_step(flight))
        if frame := flight.frame:
            pose = flight.sim.camera.pose_at(frame.exposed_s)
            pixels = rng.normal(
                lens.project((places_m - pose.position_ned_m) @ pose.ned_from_camera), MARK_SIGMA_PX
            )
            marks += [
                Mark(str(frame.sequence), points[i][0], *pixels[i])
                for i in np.flatnonzero(lens.contains(pixels))
            ]
    frames = marked_frames(
        Recording(flight.settings, flight.assets, None, steps), marks, error_table.MAX_FRAMES
    )
    table = error_table.measure_errors(Projector(flight.settings, lens), frames, survey, is_runway)
    written = error_table.changed_settings(table).get("locate", {})
    off = {key: 100 * abs(written.get(key, 0.0) / sigma - 1) for key, sigma in truth.items()}
    return off | {"worst": max(off.values())}


def _mount_case(name: str, conditions: Conditions, held: bool) -> Case:
    figures = (
        Figure("worst mount angle off by, RMS (deg)", "mount_deg", "rms", at_most=0.2 if held else None),
        Figure("worst mount angle off by, worst (deg)", "mount_deg", "max"),
        Figure("worse of roll and pitch off by, RMS (deg)", "tilt_deg", "rms"),
        Figure("position delay off by, RMS (ms)", "position_delay_ms", "rms", at_most=10.0 if held else None),
        Figure("camera delay off by, RMS (ms)", "camera_delay_ms", "rms", at_most=10.0 if held else None),
        Figure("errors over their stated deviations, RMS", "in_sigmas", "rms", at_most=1.5),
    )
    return Case(name, vars(conditions), figures)


ERROR_FIGURES = (
    *(Figure(f"{key} off by, RMS (%)", key, "rms", at_most=20.0) for key in (*KIM, "timing_sigma_s")),
    Figure("worst entry off by, worst (%)", "worst", "max"),
)
STUDY = Study(
    summary="Calibration flights recover the mount, the delays and the table of sensor errors",
    seeds=10,
    cases=(
        _mount_case("rtk", Conditions(), held=True),
        _mount_case("unsurveyed", Conditions(surveyed=False), held=True),
        _mount_case("gps", Conditions(sensors="gps"), held=False),
        Case("points", vars(Conditions("points", minutes=30.0)), ERROR_FIGURES),
        Case("runway", vars(Conditions("runway", minutes=30.0)), ERROR_FIGURES),
    ),
    run=run,
)
