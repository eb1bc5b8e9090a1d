"""Whether the two halves of a real survey, each adjusted alone, put the same ground in the same position.

It needs no surveyed truth. `--data` is a folder of photos, or the test data with its flight `seneca`.
"""

import math
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.estimation.survey.bundle import rough_heights_m
from payload.estimation.survey.flight import AdjustedFlight, adjust
from payload.estimation.survey.shots import Shots
from payload.estimation.survey.ties import NO_TIES, Matcher, Ties
from payload.geometry.photo_lens import lens_of
from payload.records.frame import Blob
from payload.runtime.replay.frame_store import FrameStore
from payload.runtime.replay.from_folder import open_folder
from payload.runtime.replay.shot_collector import ShotCollector
from payload.studies.study import Case, Figure, Study, Trial

CHI2_95 = 5.991
MAX_FEATURES = 600

Views = list[tuple[int, Blob]]


def run(trial: Trial) -> dict[str, float]:
    if trial.data is None:
        raise InputError("this study needs --data, a folder of photos that covers its ground twice")
    folder = seneca if (seneca := trial.data / "flight" / "seneca").is_dir() else trial.data
    config = folder / "payload.toml"
    recording = open_folder(folder, load_settings(config if config.exists() else None), ignore=[config])
    collector, settings = ShotCollector(recording.settings, recording.assets), recording.settings
    with closing(FrameStore(finds_features=True)) as store:
        for step in recording.steps:
            collector.hear(step.now_s, step.telemetry, step.frame)
            if step.frame and step.frame.image is not None:
                lens = lens_of(step.frame, recording.assets.lens)
                store.add(step.frame.sequence, step.frame.image, (lens.width, lens.height))
        if (found := collector.finish()) is None or len(found[0]) < 4:
            raise InputError(f"fewer than 4 frames in {folder} have a pose")
        shots, surface = found

        def adjusted(part: Shots) -> AdjustedFlight:
            ties = Matcher(part, rough_heights_m(part, surface), store.features).ties()
            return adjust(part, ties, surface, settings)

        is_early = np.arange(len(shots)) < len(shots) // 2
        parts = shots.only(is_early), shots.only(~is_early)
        halves = [adjusted(part) for part in parts]
        shared = list(seen_by_both(adjusted(shots).solution.ties, halves[0]))  # only to say which is which
    if not shared:
        raise InputError(f"the two halves of {folder} share no ground")
    chosen = [
        shared[index] for index in np.random.default_rng(trial.seed).permutation(len(shared))[:MAX_FEATURES]
    ]
    logged = compare(chosen, [adjust(part, NO_TIES, surface, settings) for part in parts])
    return {"features": len(chosen), "logged_apart_m": logged["apart_m"]} | compare(chosen, halves)


def seen_by_both(ties: Ties, early: AdjustedFlight) -> Iterator[tuple[Views, Views]]:
    for rows in np.split(np.arange(len(ties)), np.flatnonzero(np.diff(ties.features)) + 1):
        views = [
            (int(ties.sequences[row]), Blob("", ties.pixels[row, 0], ties.pixels[row, 1], 1.0, 1.0, 1.0))
            for row in rows
        ]
        first, second = (
            [view for view in views if (view[0] in early) == is_early] for is_early in (True, False)
        )
        if first and second:
            yield first, second


def compare(features: list[tuple[Views, Views]], halves: list[AdjustedFlight]) -> dict[str, float]:
    """The GPS bias that lasts the whole flight is in both halves, so it cannot show between them."""
    apart_m, inside, inside_unshared = [], [], []
    lasting_m2 = sum(half.solution.lasting_bias_m**2 for half in halves) * np.eye(2)
    for views in features:
        first, second = (half.locate(seen) for half, seen in zip(halves, views, strict=True))
        gap_m = (first.point_ned_m - second.point_ned_m)[:2]
        if np.isfinite(gap_m).all():
            stated = first.covariance_ne_m2 + second.covariance_ne_m2
            apart_m.append(math.hypot(*gap_m))
            inside.append(gap_m @ np.linalg.solve(stated, gap_m) <= CHI2_95)
            inside_unshared.append(gap_m @ np.linalg.solve(stated - lasting_m2, gap_m) <= CHI2_95)
    return {
        "apart_m": float(np.median(apart_m)),
        "apart_p95_m": float(np.percentile(apart_m, 95)),
        "inside": float(np.mean(inside)),
        "inside_unshared": float(np.mean(inside_unshared)),
    }


FIGURES = (
    Figure("features compared", "features", "median"),
    Figure("median disagreement (m)", "apart_m", "median", at_most=4.0),
    Figure("the same from the logged poses", "logged_apart_m", "median"),
    Figure("95th percentile (m)", "apart_p95_m", "median"),
    Figure("share within the stated 95%", "inside", "median", at_least=0.9, at_most=0.99),
    Figure("the same without the lasting GPS bias", "inside_unshared", "median", at_least=0.9, at_most=0.99),
)
STUDY = Study("Two halves of a real survey, adjusted apart", 1, (Case("halves", {}, FIGURES),), run)
