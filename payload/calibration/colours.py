"""Learns the markers' colours, and how small a marker the detector still finds, from marked pictures."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.formats.markers.marks_file import Mark
from payload.adapters.formats.photos.frame_times import IMAGE_SUFFIXES
from payload.adapters.formats.photos.photo_file import read_pixels, why_unreadable
from payload.calibration.boards import skip
from payload.calibration.projection import CONSTANTS, Projector
from payload.calibration.sightings import check_inside, frame_label, marked_frames
from payload.errors import InputError
from payload.estimation.search.detection import DetectionModel
from payload.records.arrays import Array, Image
from payload.records.frame import Blob
from payload.runtime.replay.player import Recording
from payload.vision.colour import ColourClassifier, ColourDetector, train_classifier

GROUND = "ground"  # a mark of this name adds a picture that shows only ground
DEFAULT_SIZE_PX = 6.0
CORE_SHARE = 0.4  # of a marker's size, as a radius: further out its pixels mix with the ground's
CLEAR_SHARE = 2.0  # the same for where the ground begins
GROUND_PIXELS_A_PICTURE = 50_000
MAX_PICTURES = 2000
MIN_MARKS = 8
LIKELIER_THAN_NOT = 0.5
SHRINKS = np.geomspace(1.0, 1 / 64, 19)
LEAST_SPAN_PX, LEAST_SIDE_PX = 0.6, 24
NEAR_PX = 1.5  # beyond the marker's own size
BAND_EDGES_PX = (0.0, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 20.0, math.inf)


@dataclass(frozen=True, slots=True)
class Score:
    marks: int
    found: int
    other_blobs: int
    pictures: int


@dataclass(frozen=True, slots=True)
class Band:
    """The looks at markers that span from `least_px` up to the next band's."""

    least_px: float
    looks: int
    detected_share: float
    fitted_share: float


def marked_pictures(folder: Path, marks: Sequence[Mark]) -> dict[Path, list[Mark]]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder of pictures")
    paths: dict[str, list[Path]] = defaultdict(list)
    for path in folder.rglob("*"):
        if path.suffix.lower() in IMAGE_SUFFIXES:
            paths[path.name.lower()].append(path)
    by_picture: dict[Path, list[Mark]] = defaultdict(list)
    for mark in marks:
        if len(paths[mark.image]) > 1:
            raise InputError(f"{folder} holds {len(paths[mark.image])} pictures called {mark.image}")
        for path in paths[mark.image]:
            by_picture[path].append(mark)
    if not 0 < len(by_picture) <= MAX_PICTURES:
        raise InputError(
            f"the marks name {len(by_picture)} pictures in {folder}; they must name 1 to {MAX_PICTURES}"
        )
    for name in sorted({mark.image for mark in marks if not paths[mark.image]}):
        skip(Path(name), f"it is not in {folder}")
    return by_picture


def _read(pictures: dict[Path, list[Mark]]) -> Iterator[tuple[Image, list[Mark]]]:
    for path, marks in pictures.items():
        if (image := read_pixels(path)) is None:
            skip(path, why_unreadable(path))
            continue
        for mark in marks:
            check_inside(mark, image.shape[1], image.shape[0])
        yield image, [mark for mark in marks if mark.marker != GROUND]


def _disc(shape: tuple[int, ...], mark: Mark, share: float) -> tuple[Array, Array]:
    radius_px = max(share * (mark.size_px or DEFAULT_SIZE_PX), math.sqrt(0.5))
    rows, columns = (
        np.arange(max(math.ceil(middle - radius_px), 0), min(math.floor(middle + radius_px) + 1, side))
        for middle, side in ((mark.y, shape[0]), (mark.x, shape[1]))
    )
    row, column = np.nonzero(np.hypot(rows[:, None] - mark.y, columns - mark.x) <= radius_px)
    return rows[row], columns[column]


def learn_colours(pictures: dict[Path, list[Mark]]) -> ColourClassifier:
    """A mark's class is its colour, or else its marker's name. All else in a marked picture is ground."""
    examples: dict[str, list[Array]] = defaultdict(list)
    grounds = []
    for image, marks in _read(pictures):
        is_ground = np.ones(image.shape[:2], bool)
        for mark in marks:
            is_ground[_disc(image.shape, mark, CLEAR_SHARE)] = False
            if not mark.cut_by_edge:
                examples[mark.colour or mark.marker].append(image[_disc(image.shape, mark, CORE_SHARE)])
        grounds.append(image[is_ground][:: 1 + is_ground.size // GROUND_PIXELS_A_PICTURE].copy())
    if not examples:
        raise InputError("no readable picture has a whole marker")
    classifier = train_classifier(
        {name: np.vstack(parts) for name, parts in examples.items()}, np.vstack(grounds)
    )
    for name in classifier.colours:
        if not classifier.cells(name, LIKELIER_THAN_NOT).any():
            raise InputError(f"the marks of {name} have the colour of the ground or of another class")
    return classifier


def _is_on(blob: Blob, mark: Mark, scale_xy: Sequence[float] = (1.0, 1.0)) -> bool:
    x, y = (mark.x + 0.5) * scale_xy[0] - 0.5, (mark.y + 0.5) * scale_xy[1] - 0.5
    return math.hypot(blob.x - x, blob.y - y) <= (mark.size_px or DEFAULT_SIZE_PX) * scale_xy[0] + NEAR_PX


def score(detector: ColourDetector, pictures: dict[Path, list[Mark]]) -> Score:
    total = found = others = count = 0
    for image, marks in _read(pictures):
        blobs, whole = detector.detect(image), [mark for mark in marks if not mark.cut_by_edge]
        total, count = total + len(whole), count + 1
        found += sum(any(_is_on(blob, mark) for blob in blobs) for mark in whole)
        others += sum(not any(_is_on(blob, mark) for mark in marks) for blob in blobs)
    return Score(total, found, others, count)


def sized_by_range(recording: Recording, marks: Sequence[Mark], size_m: float) -> list[Mark]:
    """The marks with the span that a marker of this size has, from the flight's pose at each."""
    frames = marked_frames(recording, marks, MAX_PICTURES)
    placed = Projector(recording.settings, recording.assets.lens).place(frames, np.zeros(CONSTANTS))
    spans_px = {
        (frame_label(p.frame.frame), p.fix.blob.x, p.fix.blob.y): size_m / p.fix.metres_per_px for p in placed
    }
    return [
        replace(mark, size_px=mark.size_px or spans_px.get((mark.image, mark.x, mark.y))) for mark in marks
    ]


def measure_detection(
    detector: ColourDetector, pictures: dict[Path, list[Mark]], size_m: float
) -> tuple[DetectionModel, list[Band]]:
    """Each picture is also tried at smaller sizes, which stand for greater heights."""
    looks: list[tuple[float, bool]] = []
    count = 0
    for image, marks in _read(pictures):
        spans = [(mark, mark.size_px) for mark in marks if mark.size_px and not mark.cut_by_edge]
        count += len(spans)
        looks += _looks(detector, image, spans)
    if count < MIN_MARKS:
        raise InputError(f"a detection curve needs {MIN_MARKS} whole markers of known size, and has {count}")
    spans_px, detected = np.array(looks).reshape(-1, 2).T
    if not detected.any():
        raise InputError(
            f"the detector finds none of the markers; it looks for {', '.join(detector.colours)}"
        )
    model = DetectionModel.fit(size_m, size_m / spans_px, detected)
    bands = np.digitize(spans_px, BAND_EDGES_PX) - 1
    fitted = model.chance(size_m / spans_px)
    return model, [
        Band(
            BAND_EDGES_PX[band],
            int(inside.sum()),
            float(detected[inside].mean()),
            float(fitted[inside].mean()),
        )
        for band in np.unique(bands)
        for inside in [bands == band]
    ]


def _looks(
    detector: ColourDetector, image: Image, spans: Sequence[tuple[Mark, float]]
) -> Iterator[tuple[float, bool]]:
    height, width = image.shape[:2]
    for shrink in SHRINKS:
        visible = [(mark, span_px * shrink) for mark, span_px in spans if span_px * shrink >= LEAST_SPAN_PX]
        if not visible or min(width, height) * shrink < LEAST_SIDE_PX:
            return
        size = round(width * shrink), round(height * shrink)
        blobs = detector.detect(cv2.resize(image, size, interpolation=cv2.INTER_AREA))
        for mark, span_px in visible:
            yield span_px, any(_is_on(blob, mark, (size[0] / width, size[1] / height)) for blob in blobs)
