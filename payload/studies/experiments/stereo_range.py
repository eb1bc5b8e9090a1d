"""Stereo range against the renderer's true range, over sloping ground in any light."""

from collections.abc import Mapping

import numpy as np

from payload.sim.world import GroundSettings, Scene, SceneSettings, Sun
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.stereo_views import RIG, hover_pose, range_map_of
from payload.vision.stereo import RangeRefusal

PROBES = 50  # pixels a pair at which `range_at` is asked
MARGIN_PX = (80, 20)  # keeps them in both cameras' views


def run(trial: Trial) -> Mapping[str, float]:
    rng, given = np.random.default_rng(trial.seed), trial.parameters
    pose = hover_pose(given["height_m"], rng.uniform(0, given["max_tilt_deg"]), rng)
    ground = GroundSettings(slope_deg=rng.uniform(0, 5), uphill_deg=rng.uniform(0, 360))
    sun = Sun(light=rng.uniform(given["least_light"], 1))
    range_map = range_map_of(Scene(SceneSettings(seed=trial.seed, ground=ground, sun=sun)), pose, rng)
    if isinstance(range_map, RangeRefusal):
        return {"measured": 0.0, "pixel_error": np.nan, "probe_error": np.nan, "inside": np.nan}

    # The ground is a plane through the origin, so the true range is a closed form.
    lens = RIG.left
    rays = (
        lens.unproject(np.dstack(np.meshgrid(range(lens.width), range(lens.height)))) @ pose.ned_from_camera.T
    )
    uphill_rad, rise = np.radians(ground.uphill_deg), np.tan(np.radians(ground.slope_deg))
    true_m = given["height_m"] / (rays @ [rise * np.cos(uphill_rad), rise * np.sin(uphill_rad), 1])
    errors = np.abs(range_map.range_m / true_m - 1)[range_map.measured]
    pixels = rng.integers(MARGIN_PX, np.subtract((lens.width, lens.height), MARGIN_PX), (PROBES, 2))
    probes = [(found, true_m[y, x]) for x, y in pixels if (found := range_map.range_at(x, y))]
    return {
        "measured": float(range_map.measured.mean()),
        "pixel_error": 100 * float(np.median(errors)),
        "probe_error": 100
        * float(np.sqrt(np.mean([(found.range_m / truth - 1) ** 2 for found, truth in probes]))),
        "inside": float(np.mean([abs(found.range_m - truth) < 2 * found.noise_m for found, truth in probes])),
    }


FIGURES = (
    Figure("range at a point: RMS error, %", "probe_error", "rms", at_most=0.5),
    Figure("single pixels: median error in the worst pair, %", "pixel_error", "max", at_most=0.5),
    Figure("errors within two stated deviations of matching", "inside", "mean", at_least=0.95),
    Figure("pixels measured in the worst pair", "measured", "min", at_least=0.8),
)

STUDY = Study(
    summary="Stereo range error from 10 to 30 m, with 640x480 cameras 1 m apart",
    seeds=20,
    cases=tuple(
        Case(f"{height_m}-m", {"height_m": height_m, "max_tilt_deg": 10.0, "least_light": 0.1}, FIGURES)
        for height_m in (10, 15, 20, 25, 30)
    ),
    run=run,
)
