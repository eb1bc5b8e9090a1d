"""Fields of boxes seen by a flexed stereo rig, with each verdict judged by the scene's true geometry."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from payload.geometry.pose import CameraPose
from payload.records.arrays import Array
from payload.records.frame import Frame
from payload.settings.landing import LandingSettings
from payload.sim.sensors import CameraModel, SimCamera
from payload.sim.world import Box, GroundSettings, Patch, Scene, SceneSettings, Sun
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.stereo_views import RIG, echo_of, flexed_rig, frame_of, hover_pose
from payload.vision.landing import SiteAssessment, Verdict, assess_site
from payload.vision.stereo import RangeMap, RangeRefusal, StereoRanger

LIMITS = LandingSettings()
RADIUS_M = LIMITS.clear_diameter_m / 2
CLEARING_RADIUS_M = 1.2 * RADIUS_M
RING_BOXES = 10  # touch each clearing's rim, so that it is no wider than it claims
VIEW_MARGIN_PX = 15

# Pairs are ranges to draw from.
THESIS_AXES: dict[str, Any] = {
    "height_m": (10.0, 30.0),
    "tilt_deg": (0.0, 30.0),
    "light": (0.05, 1.0),
    "clearings": (0, 3),
    "spacing_m": (1.0, 3.2),
    "box_height_m": (0.2, 1.0),
    "box_width_m": (0.3, 0.9),
    "slope_deg": (0.0, 20.0),
    "patches": (0, 3),
    "coloured": 0.5,  # the share of boxes; the rest are textured like the ground
    "flex_deg": 0.5,  # the most that the right camera is off its calibration, about each axis
}
ONE_CLEARING = THESIS_AXES | {
    "height_m": 12.0,
    "clearings": 1,
    "spacing_m": (1.0, 2.0),
    "slope_deg": (0, 12),
    "patches": 0,
}
# No room between the boxes, and low enough for `safe`: any such verdict means that a box was missed.
NO_ROOM = THESIS_AXES | {
    "height_m": (8.0, 18.0),
    "clearings": (0, 0),
    "spacing_m": (1.9, 2.1),
    "slope_deg": (0, 12),
}


def run(trial: Trial) -> Mapping[str, float]:
    """Each pair is judged twice: with a rangefinder's reading, and alone."""
    rng, axes = np.random.default_rng(trial.seed), trial.parameters
    height_m, tilt_deg = _draw(rng, axes["height_m"]), _draw(rng, axes["tilt_deg"])
    pose = hover_pose(height_m, tilt_deg, rng)
    scene = _scene(rng, axes, pose)
    frame = frame_of(scene, pose, rng, flexed_rig(axes["flex_deg"], rng))
    alone = _look(frame, None, scene, pose)
    measured = _look(frame, echo_of(scene, pose, tilt_deg, rng), scene, pose)
    return measured | {f"{name}_alone": value for name, value in alone.items()}


def _look(frame: Frame, echo_m: Array | None, scene: Scene, pose: CameraPose) -> dict[str, float]:
    ranges = StereoRanger(RIG).measure(frame, echo_m=echo_m)
    if isinstance(ranges, RangeRefusal):
        judged = _judge(SiteAssessment(Verdict.NONE, ranges.value, LIMITS), scene, pose)
        return judged | {"refused": True, "range_error": math.nan}
    judged = _judge(assess_site(ranges, pose.ned_from_camera, LIMITS), scene, pose)
    return judged | {"refused": False, "range_error": _range_error_percent(ranges, scene, pose)}


def _range_error_percent(ranges: RangeMap, scene: Scene, pose: CameraPose) -> float:
    """The median error of the measured pixels' ranges, without its sign."""
    true_m = SimCamera(RIG.left, CameraModel(), np.random.default_rng(0)).range_m(scene, pose)
    step = round(RIG.left.fx / ranges.view.pinhole.fx)
    return 100 * abs(float(np.nanmedian(ranges.range_m / true_m[::step, ::step])) - 1)


def _draw(rng: np.random.Generator, axis: Any) -> float:
    return float(rng.uniform(np.min(axis), np.max(axis)))


def _count(rng: np.random.Generator, axis: Any) -> int:
    return int(rng.integers(int(np.min(axis)), int(np.max(axis)) + 1))


def _scene(rng: np.random.Generator, axes: Mapping[str, Any], pose: CameraPose) -> Scene:
    ground = GroundSettings(slope_deg=_draw(rng, axes["slope_deg"]), uphill_deg=rng.uniform(0, 360))
    bare = Scene(SceneSettings(ground=ground))
    clearings = _clearings(rng, _count(rng, axes["clearings"]), bare, pose)
    boxes = _box_field(rng, axes, pose) + [
        box for centre in clearings for box in _ring(rng, axes, centre, bare, pose)
    ]
    boxes = [box for box in boxes if all(_gap_m(box, centre, bare, pose) > -1e-3 for centre in clearings)]
    patches = [
        Patch(north_m=north, east_m=east, size_m=tuple(rng.uniform(1, 5, 2)), yaw_deg=rng.uniform(0, 90))
        for north, east in _middle_ne_m(pose) + rng.uniform(-5, 5, (_count(rng, axes["patches"]), 2))
    ]
    sun = Sun(
        azimuth_deg=rng.uniform(0, 360), elevation_deg=rng.uniform(20, 80), light=_draw(rng, axes["light"])
    )
    seed = int(rng.integers(1 << 30))
    return Scene(SceneSettings(seed=seed, ground=ground, sun=sun, boxes=boxes, patches=patches))


def _middle_ne_m(pose: CameraPose) -> Array:
    view = pose.ned_from_camera[:, 2]
    return -pose.position_ned_m[2] * view[:2] / view[2]


def _box(
    rng: np.random.Generator, axes: Mapping[str, Any], north_m: float, east_m: float, yaw_deg: float
) -> Box:
    size_m = (
        _draw(rng, axes["box_width_m"]),
        _draw(rng, axes["box_width_m"]),
        _draw(rng, axes["box_height_m"]),
    )
    colour = tuple(rng.integers(30, 230, 3).tolist()) if rng.random() < axes["coloured"] else None
    return Box(north_m=north_m, east_m=east_m, yaw_deg=yaw_deg, size_m=size_m, colour=colour)


def _box_field(rng: np.random.Generator, axes: Mapping[str, Any], pose: CameraPose) -> list[Box]:
    spacing_m, reach_m = _draw(rng, axes["spacing_m"]), -1.3 * pose.position_ned_m[2]
    steps_m = np.arange(-reach_m, reach_m, spacing_m) + rng.uniform(0, spacing_m)
    north_m, east_m = _middle_ne_m(pose)
    return [
        _box(rng, axes, north_m + north, east_m + east, rng.uniform(0, 90))
        for north in steps_m
        for east in steps_m
    ]


def _clearings(rng: np.random.Generator, count: int, bare: Scene, pose: CameraPose) -> list[Array]:
    """Centres of separate clearings, each wholly in both cameras' views."""
    rim_m = CLEARING_RADIUS_M * np.array([(math.cos(a), math.sin(a)) for a in np.arange(12) * math.tau / 12])
    centres: list[Array] = []
    for centre in _middle_ne_m(pose) + rng.uniform(-0.4, 0.4, (200, 2)) * pose.position_ned_m[2]:
        if len(centres) == count:
            break
        rim = np.column_stack([centre + rim_m, -bare.ground_amsl_m(*(centre + rim_m).T)])
        rays = (rim - pose.position_ned_m) @ pose.ned_from_camera
        pixels = RIG.left.project(np.concatenate([rays, rays - RIG.right_in_left_m]))
        apart = all(math.dist(centre, other) > 2 * CLEARING_RADIUS_M + 1 for other in centres)
        if apart and RIG.left.contains(pixels, VIEW_MARGIN_PX).all():
            centres.append(centre)
    return centres


def _ring(
    rng: np.random.Generator, axes: Mapping[str, Any], centre: Array, bare: Scene, pose: CameraPose
) -> list[Box]:
    ring = []
    for angle in (np.arange(RING_BOXES) + rng.random()) * math.tau / RING_BOXES:
        outwards = np.array([math.cos(angle), math.sin(angle)])
        north, east = centre + (CLEARING_RADIUS_M + 1) * outwards
        box = _box(rng, axes, north, east, math.degrees(angle))
        for _ in range(4):
            north, east = np.array([box.north_m, box.east_m]) - _gap_m(box, centre, bare, pose) * outwards
            box = box.model_copy(update={"north_m": north, "east_m": east})
        ring.append(box)
    return ring


def _gap_m(box: Box, centre: Array, bare: Scene, pose: CameraPose) -> float:
    """From a clearing's rim to a box, or to the ground that it hides from a camera, also unsafe."""
    position = np.array([box.north_m, box.east_m])
    if math.dist(position, centre) > 3 * CLEARING_RADIUS_M:
        return math.inf
    cameras = pose.position_ned_m + np.outer([0, 1], pose.ned_from_camera @ RIG.right_in_left_m)
    over_ground_m = -cameras[:, 2] - bare.ground_amsl_m(cameras[:, 0], cameras[:, 1])
    scales = over_ground_m / (over_ground_m - box.size_m[2])
    # Each camera casts the box's outline, enlarged about the point below itself, onto the ground.
    seen_at = [
        centre,
        *(camera[:2] + (centre - camera[:2]) / scale for camera, scale in zip(cameras, scales, strict=True)),
    ]
    yaw = math.radians(box.yaw_deg)
    axes = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
    outside = np.maximum(np.abs((np.array(seen_at) - position) @ axes) - np.array(box.size_m[:2]) / 2, 0)
    return float((np.hypot(*outside.T) * [1, *scales]).min()) - CLEARING_RADIUS_M


def _judge(found: SiteAssessment, scene: Scene, pose: CameraPose) -> dict[str, float]:
    safe, provisional = found.verdict is Verdict.SAFE, found.verdict is Verdict.PROVISIONAL
    bad = understated = False
    height_error_m = math.nan
    if found.offset_ned_m is not None and found.smallest_hazard_m is not None:
        north_m, east_m, down_m = pose.position_ned_m + found.offset_ned_m
        truth = scene.survey_disc(north_m, east_m, LIMITS.clear_diameter_m)
        rough_m = max(truth.obstacle_m, truth.roughness_m)
        blank = any(_overlaps(patch, north_m, east_m) for patch in scene.settings.patches)
        bad = rough_m > LIMITS.max_roughness_m or truth.slope_deg > LIMITS.max_slope_deg or blank
        understated = rough_m > max(found.smallest_hazard_m, LIMITS.max_roughness_m)
        height_error_m = abs(down_m + scene.ground_amsl_m(north_m, east_m))
    return {
        "safe": safe,
        "provisional": provisional,
        "safe_but_bad": safe and bad,
        "safe_and_good": safe and not bad,
        "offered_and_good": (safe or provisional) and not bad,
        "understated": provisional and understated,
        "height_error_m": height_error_m,
    }


def _overlaps(patch: Patch, north_m: float, east_m: float) -> bool:
    yaw = math.radians(patch.yaw_deg)
    offset = complex(north_m - patch.north_m, east_m - patch.east_m) * complex(math.cos(yaw), -math.sin(yaw))
    outside = np.maximum(np.abs([offset.real, offset.imag]) - np.array(patch.size_m) / 2, 0)
    return math.hypot(*outside) < RADIUS_M


NEVER_WRONG = (
    Figure("`safe` verdicts on a bad site", "safe_but_bad", "sum", at_most=0),
    Figure("`safe` on a bad site with no rangefinder", "safe_but_bad_alone", "sum", at_most=0),
    Figure("worst range error, %", "range_error", "max", at_most=2),
    Figure("worst range error with no rangefinder, %", "range_error_alone", "max"),
    Figure("pairs refused", "refused", "sum"),
    Figure("`safe`", "safe", "share"),
    Figure("`provisional`", "provisional", "share"),
    Figure("`provisional` over a box taller than its smallest hazard", "understated", "sum"),
)

STUDY = Study(
    summary="Landing-site verdicts from stereo, against the scene's true geometry",
    seeds=250,
    cases=(
        Case(
            "thesis-axes",
            THESIS_AXES,
            (*NEVER_WRONG, Figure("site's height error, m", "height_error_m", "p95")),
        ),
        Case(
            "one-clearing-from-12-m",
            ONE_CLEARING,
            (
                Figure("clearing 20% wider than needed found `safe`", "safe_and_good", "share", at_least=0.9),
                Figure("the same, or found `provisional`", "offered_and_good", "share"),
                Figure("found `safe` with no rangefinder", "safe_and_good_alone", "share"),
                Figure(
                    "the same, or found `provisional`, with none",
                    "offered_and_good_alone",
                    "share",
                    at_least=0.9,
                ),
                *NEVER_WRONG,
            ),
        ),
        Case(
            "one-clearing-straight-rig",
            ONE_CLEARING | {"flex_deg": 0.0},
            (
                Figure(
                    "clearing 20% wider than needed found `safe`", "safe_and_good", "share", at_least=0.95
                ),
                Figure("found `safe` with no rangefinder", "safe_and_good_alone", "share"),
                *NEVER_WRONG,
            ),
        ),
        Case(
            "just-over-the-limit",
            NO_ROOM | {"box_height_m": (0.155, 0.18), "box_width_m": (0.3, 0.4)},
            NEVER_WRONG,
        ),
        Case(
            "narrow-posts",
            NO_ROOM | {"box_height_m": (0.3, 1.5), "box_width_m": (0.08, 0.2), "coloured": 0.0},
            NEVER_WRONG,
        ),
    ),
    run=run,
)
