"""Whether the two halves of a real survey, each adjusted alone, put the same ground in the same position.

Two halves differ mostly by one shift, turn and scale, so their features are nearly one trial of the stated
uncertainty. The flight is therefore also cut into shorter parts, and every pair of those is compared.

It needs no surveyed truth. `--data` is a folder of photos, or the test data with its flight `seneca`.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.estimation.survey.bundle import rough_heights_m
from payload.estimation.survey.flight import AdjustedFlight, adjust
from payload.estimation.survey.shots import Shots
from payload.estimation.survey.ties import NO_TIES, Matcher, Ties
from payload.geometry.photo_lens import lens_of
from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.runtime.replay.frame_store import FrameStore
from payload.runtime.replay.from_folder import open_folder
from payload.runtime.replay.shot_collector import ShotCollector
from payload.studies.study import Case, Figure, Study, Trial

CHI2_95 = 5.991
MAX_FEATURES = 600
SHORTER_PARTS, LEAST_PART_FRAMES = (3, 4, 6), 10
PAIR_FEATURES = 100  # of two shorter parts; those that share fewer are not compared

Views = list[tuple[int, Blob]]


@dataclass(frozen=True, slots=True, eq=False)
class Compared:
    """A row for each feature. The GPS bias that lasts the whole flight cannot show between its parts."""

    apart_m: Array
    chi2: Array
    unshared_chi2: Array  # without that bias

    @property
    def inside_unshared(self) -> float:
        return float(np.mean(self.unshared_chi2 <= CHI2_95))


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

        def cut(count: int) -> list[AdjustedFlight]:
            numbers = np.arange(len(shots)) * count // len(shots)
            return [adjusted(shots.only(numbers == number)) for number in range(count)]

        ties, halves = adjusted(shots).solution.ties, cut(2)  # the whole only says which feature is which
        cuts = [cut(count) for count in SHORTER_PARTS if len(shots) >= count * LEAST_PART_FRAMES]
    random = np.random.default_rng(trial.seed)

    def shared(parts: Sequence[AdjustedFlight], most: int) -> list[tuple[Views, Views]]:
        theirs = ties.only(np.isin(ties.sequences, parts[0].sequences + parts[1].sequences))
        features = list(seen_by_both(theirs, parts[0]))
        return [features[index] for index in random.permutation(len(features))[:most]]

    if not (chosen := shared(halves, MAX_FEATURES)):
        raise InputError(f"the two halves of {folder} share no ground")
    whole = compare(chosen, halves)
    logged = compare(chosen, [adjust(half.shots, NO_TIES, surface, settings) for half in halves])
    pairs = [
        compare(features, pair)
        for parts in cuts
        for pair in itertools.combinations(parts, 2)
        if len(features := shared(pair, PAIR_FEATURES)) == PAIR_FEATURES
    ]
    return _of_shorter_parts(pairs) | {
        "features": len(chosen),
        "logged_apart_m": float(np.median(logged.apart_m)),
        "apart_m": float(np.median(whole.apart_m)),
        "apart_p95_m": float(np.percentile(whole.apart_m, 95)),
        "inside": float(np.mean(whole.chi2 <= CHI2_95)),
        "inside_unshared": whole.inside_unshared,
        "sigmas": math.sqrt(whole.unshared_chi2.mean() / 2),
    }


def _of_shorter_parts(pairs: Sequence[Compared]) -> dict[str, float]:
    chi2 = np.concatenate([pair.unshared_chi2 for pair in pairs] or [np.array([math.nan])])
    return {
        "pairs": len(pairs),
        "pairs_all_inside": sum(pair.inside_unshared == 1 for pair in pairs),
        "pairs_inside": float(np.mean(chi2 <= CHI2_95)) if pairs else math.nan,
        "pairs_sigmas": math.sqrt(chi2.mean() / 2),
    }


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


def compare(features: list[tuple[Views, Views]], parts: Sequence[AdjustedFlight]) -> Compared:
    rows, lasting_m2 = [], sum(part.solution.lasting_bias_m**2 for part in parts) * np.eye(2)
    for views in features:
        first, second = (part.locate(seen) for part, seen in zip(parts, views, strict=True))
        gap_m = (first.point_ned_m - second.point_ned_m)[:2]
        if np.isfinite(gap_m).all():
            stated = first.covariance_ne_m2 + second.covariance_ne_m2
            chi2 = [gap_m @ np.linalg.solve(each, gap_m) for each in (stated, stated - lasting_m2)]
            rows.append([math.hypot(*gap_m), *chi2])
    return Compared(*np.reshape(rows, (-1, 3)).T)


FIGURES = (
    Figure("features compared", "features", "median"),
    Figure("median disagreement (m)", "apart_m", "median", at_most=4.0),
    Figure("the same from the logged poses", "logged_apart_m", "median"),
    Figure("95th percentile (m)", "apart_p95_m", "median"),
    Figure("share within the stated 95%", "inside", "median", at_least=0.9, at_most=0.99),
    Figure("the same without the lasting GPS bias", "inside_unshared", "median", at_least=0.9, at_most=0.99),
    Figure("RMS disagreement in deviations, without it", "sigmas", "median"),
    Figure("pairs of shorter parts", "pairs", "median"),
    Figure("those with every feature within", "pairs_all_inside", "median"),
    Figure("their share within, without the bias", "pairs_inside", "median", at_least=0.9, at_most=0.99),
    Figure("their RMS disagreement in deviations", "pairs_sigmas", "median"),
)
STUDY = Study("Two halves of a real survey, adjusted apart", 1, (Case("halves", {}, FIGURES),), run)
