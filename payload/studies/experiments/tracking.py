"""The tracker's drift over real photos, with no hint of how the camera moves."""

import functools
import math
from pathlib import Path

import numpy as np

from payload.adapters.formats.photos.ground_photos import list_photos, read_photo
from payload.errors import InputError
from payload.records.arrays import Image
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.photo_descent import Descent, descend
from payload.vision import Tracker


def run(trial: Trial) -> dict[str, float]:
    """Each seed takes the next photo, and a point anywhere in its middle."""
    photos = _photos(trial.data)
    photo = _read(photos[trial.seed % len(photos)])
    rng, given = np.random.default_rng(trial.seed), dict(trial.parameters)
    sizes_px = int(given.pop("template_px")), int(given.pop("search_px"))
    flat_ground = bool(given.pop("flat_ground", True))
    descent = Descent(frames=int(given.pop("frames")), **given)
    x, y = rng.uniform(0.3, 0.7, 2) * photo.shape[::-1]

    shots = descend(photo, (x, y), descent, rng)
    first = next(shots)
    tracker = Tracker(first.grey, first.true_px[0], first.true_px[1], *sizes_px, flat_ground)
    errors_px, coherences = [], []
    for shot in shots:
        if match := tracker.update(shot.grey):
            errors_px.append(math.dist((match.x, match.y), shot.true_px))
            coherences.append(match.coherence)
    return {
        "drift_px": math.inf if tracker.misses else errors_px[-1],
        "worst_px": max(errors_px, default=math.nan),
        "lost_share": 1 - len(errors_px) / descent.frames,
        "coherence": min(coherences, default=0.0),
    }


def _photos(data: Path | None) -> list[Path]:
    if data is None:
        raise InputError("this study needs --data, a folder of photos of the ground")
    photos = list_photos(data)
    if not photos:
        raise InputError(f"{data} holds no JPEG or PNG photo")
    return photos


@functools.lru_cache(maxsize=1)
def _read(path: Path) -> Image:
    return read_photo(path, grey=True)


STUDY = Study(
    summary="Two minutes at 10 Hz over real photos: shaking, 40° of yaw, a fourfold descent, changing light",
    seeds=20,
    cases=(
        Case(
            "descent",
            {
                "frames": 1200,
                "zoom": 4.0,
                "yaw_deg": 40.0,
                "shake_deg": 1.2,
                "light": 0.35,
                "noise": 2.0,
                "template_px": 21,
                "search_px": 101,
                "flat_ground": True,  # as in a landing
            },
            (
                Figure("median drift at the end, px", "drift_px", "median"),
                Figure("greatest drift at the end, px", "drift_px", "max", at_most=1.0),
                Figure("greatest error in any frame, px", "worst_px", "max"),
                Figure("share of frames lost", "lost_share", "mean", at_most=0.01),
                Figure("least coherence", "coherence", "min"),
            ),
        ),
    ),
    run=run,
)
