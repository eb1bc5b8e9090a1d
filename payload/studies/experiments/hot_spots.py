"""People in real thermal frames, found by the hot-spot detector and by a plain centre-surround filter."""

import csv
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.files import read_text
from payload.adapters.formats.photos.photo_file import read_pixels
from payload.errors import InputError
from payload.records.arrays import Image
from payload.records.detections import HOT
from payload.records.frame import Blob
from payload.studies.study import Case, Figure, Study, Trial
from payload.vision import HotSpotDetector

FOLDER, LABELS = "thermal/hit_uav_night", "boxes.csv"
FALSE_A_FRAME = 2.0
RUN_FRAMES, HELD_OUT_EVERY = 11, 3  # neighbouring frames show one scene, so whole runs are held out
CENTRE_PX, SURROUND_PX, PEAK_PX = 2.5, 6.0, 13

Box = tuple[float, ...]  # left, top, width and height
Detect = Callable[[Image], Sequence[Blob]]


def run(trial: Trial) -> dict[str, float]:
    """One trial is all the frames, since the threshold that gives two false blobs is common to them."""
    cv2.setNumThreads(1)
    frames = _frames(trial.data, trial.parameters["frames"])
    is_plain = trial.parameters["detector"] == "centre-surround"
    usual = HotSpotDetector()
    usual.warm_up()
    sweep: Detect = centre_surround if is_plain else HotSpotDetector(min_score=0.02).detect
    judged, times_ms = [], []
    for grey, people in frames:
        judged += _judged(sweep(grey), people)
        began_s = time.thread_time()
        (centre_surround if is_plain else usual.detect)(grey)
        times_ms.append(1e3 * (time.thread_time() - began_s))
    scores, hits = np.array(sorted(judged, key=lambda pair: -pair[0])).reshape(-1, 2).T
    people_count = max(sum(len(people) for _, people in frames), 1)
    within, by_default = np.cumsum(1 - hits) <= FALSE_A_FRAME * len(frames), scores >= usual.min_score
    return {
        "found": hits[within].sum() / people_count,
        "found_by_default": hits[by_default].sum() / people_count,
        "false_by_default": (1 - hits[by_default]).sum() / len(frames),
        "median_ms": float(np.median(times_ms)),
        "p99_ms": float(np.percentile(times_ms, 99)),
    }


def centre_surround(grey: Image) -> list[Blob]:
    """The peaks of a difference of Gaussians."""
    levels = grey.astype(np.float32)
    centre, surround = (cv2.GaussianBlur(levels, (0, 0), px) for px in (CENTRE_PX, SURROUND_PX))
    response = centre - surround
    is_peak = (response >= cv2.dilate(response, np.ones((PEAK_PX, PEAK_PX), np.uint8))) & (response > 5)
    blobs = [Blob(HOT, x, y, 1, 1, 1, score=float(response[y, x])) for y, x in np.argwhere(is_peak).tolist()]
    return sorted(blobs, key=lambda blob: -blob.score)


def _judged(blobs: Sequence[Blob], people: Sequence[Box]) -> list[tuple[float, bool]]:
    """A blob finds one person whose box holds it. A second blob on that person is false, as is a car."""
    unfound, judged = list(people), []
    for blob in blobs:
        under = [box for box in unfound if 0 <= blob.x - box[0] <= box[2] and 0 <= blob.y - box[1] <= box[3]]
        if under:
            unfound.remove(under[0])
        judged.append((blob.score, bool(under)))
    return judged


def _frames(data: Path | None, part: str) -> list[tuple[Image, list[Box]]]:
    folder = data and next((each for each in (data, data / FOLDER) if (each / LABELS).is_file()), None)
    if folder is None:
        raise InputError(f"this study needs --data, a folder of thermal JPEG frames with {LABELS}")
    people = defaultdict(list)
    try:
        for row in csv.DictReader(read_text(folder / LABELS, "table of boxes").splitlines()):
            if row["class"].lower() == "person":
                people[row["image"]].append(tuple(float(row[k]) for k in ("left", "top", "width", "height")))
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / LABELS} needs rows of image, class, left, top, width, height") from error
    paths = sorted(folder.glob("*.jpg"), key=lambda path: path.stem.rpartition("_")[2])
    held_out = [
        path for at, path in enumerate(paths) if at // RUN_FRAMES % HELD_OUT_EVERY == HELD_OUT_EVERY - 1
    ]
    chosen = {"all": paths, "held-out": held_out, "tuning": [p for p in paths if p not in held_out]}[part]
    pictures = [(read_pixels(path), people[path.name]) for path in chosen]
    if not any(picture is not None for picture, _ in pictures):
        raise InputError(f"{folder} has no {part} frames; --case picks other cases")
    return [(picture[..., 1].copy(), boxes) for picture, boxes in pictures if picture is not None]


def _case(frames: str) -> Case:
    figures = (
        Figure("share of people found at two false blobs a frame", "found", "mean", at_least=0.5),
        Figure("share found at the default score", "found_by_default", "mean"),
        Figure("false blobs a frame at the default score", "false_by_default", "mean"),
        Figure("time a frame, median (ms)", "median_ms", "mean", at_most=2),
        Figure("time a frame, 99th percentile (ms)", "p99_ms", "mean"),
    )
    return Case(frames, {"frames": frames, "detector": "hot-spot"}, figures)


STUDY = Study(
    summary="People in real thermal frames at night (needs --data)",
    seeds=1,
    cases=(
        *map(_case, ("all", "tuning", "held-out")),
        Case(
            "centre-surround",
            {"frames": "all", "detector": "centre-surround"},
            (Figure("share of people found at two false blobs a frame", "found", "mean"),),
        ),
    ),
    run=run,
)
