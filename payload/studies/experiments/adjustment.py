"""Whether the whole-flight adjustment locates a point well, and states its uncertainty honestly."""

import math
from dataclasses import replace

import numpy as np

from payload.estimation.survey.flight import adjust
from payload.estimation.survey.ties import NO_TIES
from payload.geometry.ellipse import Ellipse
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.known_survey import Errors, KnownSurvey, lat_lon

CHI2_95 = 5.991
STANDARD = Errors(mount_deg=(1.5, -1.5, 1.5), position_delay_s=0.3, camera_delay_s=0.1, height_m=2.0)
FLIGHTS = {
    "one-pass": STANDARD,
    "one-pass-mapped": replace(STANDARD, hills_m=10.0, is_mapped=True),
    "cross-slope": replace(STANDARD, cross_slope=0.2),
    "three-lanes": replace(STANDARD, lanes=3),
    "rough": replace(
        STANDARD,
        lanes=3,
        hills_m=12.0,
        tree_share=0.3,
        focal_share=0.05,
        k1=-0.1,
        wander=2.0,
        shake_deg=4.0,
        wrong_share=0.15,
    ),
}


def run(trial: Trial) -> dict[str, float]:
    known = KnownSurvey(FLIGHTS[trial.parameters["flight"]], trial.seed)
    (shots, surface), point = known.logged(), known.on_ground(1, margin_m=10.0)[0]
    sightings = known.sightings(point)
    measured: dict[str, float] = {}
    for prefix, ties in (("", known.ties()), ("logged_", NO_TIES)):
        location = adjust(shots, ties, surface, known.settings).locate(sightings)
        error_m = location.point_ned_m[:2] - surface.local.to_ne(*lat_lon(point))
        covariance = location.covariance_ne_m2
        measured |= {
            f"{prefix}error_m": math.hypot(*error_m),
            f"{prefix}scatter_m": location.scatter_m,
            f"{prefix}stated_m": Ellipse.holding_95(covariance.tolist()).major_m,
            f"{prefix}inside": float(error_m @ np.linalg.solve(covariance, error_m) <= CHI2_95),
        }
    return measured


FIGURES = (
    Figure("error (m)", "error_m", "median"),
    Figure("the same without features", "logged_error_m", "median"),
    Figure("scatter of sightings (m)", "scatter_m", "median", at_most=0.6),
    Figure("stated 95% radius (m)", "stated_m", "median"),
    Figure("inside the 95% ellipse", "inside", "share", at_least=0.9, at_most=0.99),
)
STUDY = Study(
    "Points located from an adjusted flight, with projected features",
    100,
    tuple(Case(name, {"flight": name}, FIGURES) for name in FLIGHTS),
    run,
)
