"""The ties and the mosaic of an adjusted replay, to and from its log."""

import cv2
import numpy as np

from payload.adapters.flight_log.layout import LoggedAdjustment, LoggedMosaic
from payload.errors import InputError
from payload.estimation.survey.mosaic import Mosaic
from payload.estimation.survey.ties import Ties
from payload.geometry.local_frame import LocalFrame

MOSAIC_SIDE_PX = 2400
VIEW = np.dtype([("feature", "<u4"), ("sequence", "<i8"), ("pixel", "<f4", 2)])


def packed_ties(ties: Ties) -> bytes:
    views = np.empty(len(ties), VIEW)
    views["feature"], views["sequence"], views["pixel"] = ties.features, ties.sequences, ties.pixels
    return views.tobytes()


def logged_ties(adjustment: LoggedAdjustment) -> Ties:
    whole, rest = divmod(len(adjustment.ties), VIEW.itemsize)
    views = np.frombuffer(adjustment.ties, VIEW, whole)
    features = views["feature"].astype(int)
    if (
        rest
        or (np.diff(features) < 0).any()
        or (features >= whole).any()
        or not np.isfinite(views["pixel"]).all()
    ):
        raise InputError("the ground features in the log are damaged; replay it with --no-adjust")
    return Ties(features, views["sequence"].astype(int), views["pixel"].astype(float))


def mosaic_note(now_s: float, mosaic: Mosaic) -> LoggedMosaic:
    small, local = mosaic.within(MOSAIC_SIDE_PX), mosaic.local
    return LoggedMosaic(
        now_s,
        (local.lat_deg, local.lon_deg, local.alt_amsl_m),
        small.north_m,
        small.west_m,
        small.metres_per_px,
        cv2.imencode(".jpg", small.image, [cv2.IMWRITE_JPEG_QUALITY, 88])[1].tobytes(),
        cv2.imencode(".png", small.seen)[1].tobytes(),
    )


def logged_mosaic(note: LoggedMosaic) -> Mosaic | None:
    """None if it is damaged."""
    if not (note.jpeg and note.seen_png and note.metres_per_px > 0):
        return None
    image = cv2.imdecode(np.frombuffer(note.jpeg, np.uint8), cv2.IMREAD_COLOR)
    seen = cv2.imdecode(np.frombuffer(note.seen_png, np.uint8), cv2.IMREAD_GRAYSCALE)
    if image is None or seen is None or image.shape[:2] != seen.shape:
        return None
    return Mosaic(LocalFrame(*note.origin), note.north_m, note.west_m, note.metres_per_px, image, seen)
