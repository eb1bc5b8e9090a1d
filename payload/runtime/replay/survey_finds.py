"""Collects a photo survey's blobs and thumbnails during a replay, and makes its finds at the end."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.formats.photos.skipping import some_names
from payload.estimation.photo_finds.finds import PhotoFinds, find_in_photos
from payload.estimation.photo_finds.projection import SearchedPhoto
from payload.estimation.survey.flight import AdjustedFlight
from payload.estimation.targets.sighting_pipeline import thumbnail
from payload.geometry.lens import Lens
from payload.geometry.photo_lens import lens_of
from payload.records.frame import Blob, Frame
from payload.records.targets import Outcome, Sighting, Target, by_status
from payload.settings import Settings
from payload.stages.detect import LEAST_CROWD, photo_blob_limit

THUMBNAILS_A_PHOTO, THUMBNAILS_A_FIND = 64, 4
FINDS_WITH_THUMBNAILS = 200  # confirmed, and as many tentative
HELD_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 95)  # a tenth of the memory, for the many that no find will use


@dataclass(frozen=True, slots=True)
class SurveyResult:
    targets: tuple[Target, ...]
    sightings: tuple[Sighting, ...]
    outcomes: Counter[Outcome]
    warnings: list[str]


class SurveyFinds:
    def __init__(self, settings: Settings, lens: Lens) -> None:
        """`lens` is for photos that state none of their own."""
        self._settings, self._lens = settings, lens
        self._photos: list[SearchedPhoto] = []
        self._thumbnails: dict[tuple[int, Blob], bytes] = {}

    def __bool__(self) -> bool:
        """Whether the flight is a photo survey."""
        return bool(self._photos)

    def hear(self, frame: Frame | None, blobs: Sequence[Blob]) -> None:
        if frame is None or not frame.in_survey:
            return
        lens = lens_of(frame, self._lens)
        self._photos.append(SearchedPhoto(frame.sequence, frame.exposed_s, lens, tuple(blobs), frame.name))
        if frame.image is not None:
            for blob in blobs[:THUMBNAILS_A_PHOTO]:
                jpeg = cv2.imencode(".jpg", thumbnail(frame.image, blob), HELD_JPEG)[1]
                self._thumbnails[frame.sequence, blob] = jpeg.tobytes()

    def finish(self, flight: AdjustedFlight) -> SurveyResult:
        posed = [photo for photo in self._photos if photo.sequence in flight]
        found = find_in_photos(posed, flight, self._settings)
        confirmed, tentative, _ = by_status(found.targets)
        for target in confirmed[:FINDS_WITH_THUMBNAILS] + tentative[:FINDS_WITH_THUMBNAILS]:
            found.sightings[target.id] = self._with_thumbnails(found.sightings[target.id])
        sightings = tuple(itertools.chain.from_iterable(found.sightings.values()))
        return SurveyResult(
            tuple(found.targets), sightings, found.outcomes, list(self._losses(flight, found))
        )

    def _losses(self, flight: AdjustedFlight, found: PhotoFinds) -> Iterator[str]:
        limit = photo_blob_limit(self._settings.detect)
        if full := [
            Path(photo.name) for photo in self._photos if len(photo.blobs) >= max(limit, LEAST_CROWD)
        ]:
            yield (
                f"{some_names(full)}: so much has the colour sought that only the best {limit} blobs were "
                "kept, and a faint marker may be missed"
            )
        if lost := [Path(p.name) for p in self._photos if p.blobs and p.sequence not in flight]:
            yield f"{some_names(lost)}: the colour sought is there, but there is no pose to locate it by"
        if found.left_out:
            yield (
                f"only the best {len(found.targets)} finds are listed, and {found.left_out} weaker ones are "
                "not; narrow the colour or the size under [detect]"
            )

    def _with_thumbnails(self, sightings: Sequence[Sighting]) -> list[Sighting]:
        held = [seen for seen in sightings if (seen.frame_sequence, seen.blob) in self._thumbnails]
        images = {}
        for seen in sorted(held, key=lambda seen: -seen.blob.score)[:THUMBNAILS_A_FIND]:
            jpeg = np.frombuffer(self._thumbnails[seen.frame_sequence, seen.blob], np.uint8)
            images[seen.frame_sequence] = cv2.imdecode(jpeg, cv2.IMREAD_COLOR)
        return [replace(seen, thumbnail=images.get(seen.frame_sequence)) for seen in sightings]
