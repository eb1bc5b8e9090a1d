"""Which lens each photo of a folder was taken with: that in the settings, or the one that it states."""

import logging
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

from payload.adapters.formats.lens.lens_file import lens_from_settings
from payload.adapters.formats.photos.photo_file import Photo
from payload.adapters.formats.photos.skipping import usable
from payload.adapters.formats.photos.stated_lens import NOT_STATED, zoomed
from payload.errors import InputError
from payload.geometry.photo_lens import SAME_FOCAL_SHARE
from payload.settings import Settings
from payload.settings.changed import with_values

ADVICE = "set calibration or hfov_deg under [camera]"
UNKNOWN_ZOOM = "its digital zoom may or may not be in its focal length, and no photo without zoom shows which"
MAX_ZOOM_MISMATCH, MAX_SET_MISMATCH = 0.1, 0.25

log = logging.getLogger(__name__)


def with_lenses(
    settings: Settings, photos: Sequence[Photo], in_survey: bool, is_posed: bool
) -> tuple[Settings, list[Photo], tuple[int, int]]:
    """Returns settings that describe the main camera, the usable photos, and that camera's frame size.

    A photo that comes back without a lens is to use that of the settings.
    """
    photos = _with_zoom_applied(photos)
    camera = settings.camera
    has_file = bool(camera.calibration or settings.stereo.calibration)
    is_set = has_file or "hfov_deg" in camera.model_fields_set
    main = _main_photo(photos, settings, is_set)
    if not has_file and camera.width is None:
        settings = with_values(settings, "camera", width=main.size[0], height=main.size[1])
    if not is_set and main.lens:
        how = "with its maker's calibration" if main.lens.calibrated else "without distortion"
        log.info("the lens is from the photos' metadata: %.1f° across, %s", main.hfov_deg, how)
        settings = with_values(settings, "camera", hfov_deg=main.hfov_deg)
    elif not is_set and (is_posed or main.digital_zoom > 1):
        usable(photos, lambda photo: f"{photo.why_no_lens}; {ADVICE}")  # none has a lens, so this raises
    elif not is_set:
        log.warning(
            "neither the settings nor the frames describe the lens, so a field of view of %g° is a guess and "
            "positions may be far out; %s",
            *(camera.hfov_deg, ADVICE),
        )

    def fault(photo: Photo) -> str:
        if _is_like(photo, main, is_set) or (in_survey and photo.lens):
            return ""
        return photo.why_no_lens or "taken with another lens or zoom"

    keeps_own = in_survey and not is_set
    photos = [
        replace(photo, lens=None) if _is_like(photo, main, is_set) and not keeps_own else photo
        for photo in usable(photos, fault)
    ]
    return settings, photos, main.size


def _with_zoom_applied(photos: Sequence[Photo]) -> list[Photo]:
    """The same camera's photos without zoom show whether the stated focal length includes it."""
    plain = {(p.camera, p.size): p.lens for p in photos if p.lens and p.digital_zoom == 1}

    def applied(photo: Photo) -> Photo:
        if photo.lens is None or photo.digital_zoom == 1:
            return photo
        if base := plain.get((photo.camera, photo.size)):
            stated = photo.lens.fx / base.fx
            if min(abs(stated - 1), abs(stated / photo.digital_zoom - 1)) <= MAX_ZOOM_MISMATCH:
                return replace(photo, lens=zoomed(base, photo.digital_zoom))
        return replace(photo, lens=None, why_no_lens=UNKNOWN_ZOOM)

    return [applied(photo) for photo in photos]


def _view(photo: Photo) -> Hashable:
    return photo.size, photo.digital_zoom, round(photo.hfov_deg or 0.0, 1)


def _main_photo(photos: Sequence[Photo], settings: Settings, is_set: bool) -> Photo:
    """One of the camera that the settings describe, or else of the commonest; of equals, the widest."""
    counts = Counter(map(_view, photos))
    lens = lens_from_settings(settings) if is_set else None
    has_size = settings.camera.width or settings.camera.calibration

    def suits(photo: Photo) -> bool:
        if lens is None:
            return photo.lens is not None
        try:
            fitted = lens.fit(*photo.size) if has_size else None
        except InputError:
            return False
        focal_widths = fitted.fx / fitted.width if fitted else lens.fx / lens.width
        return photo.lens is None or abs(photo.lens.fx / photo.size[0] / focal_widths - 1) < MAX_SET_MISMATCH

    examples = {_view(photo): photo for photo in photos}.values()
    main = max(examples, key=lambda p: (suits(p), counts[_view(p)], p.hfov_deg or 0.0, p.size))
    if is_set and main.lens and not suits(main):
        log.warning(
            "the lens in the settings is used, but it is unlike that which the photos state: "
            "%dx%d pixels and %.0f° across",
            *(*main.size, main.hfov_deg),
        )
    return main


def _is_like(photo: Photo, main: Photo, is_set: bool) -> bool:
    if (photo.size, photo.digital_zoom) != (main.size, main.digital_zoom):
        return False
    if photo.lens and main.lens:
        return abs(photo.lens.fx / main.lens.fx - 1) <= SAME_FOCAL_SHARE
    causes = {photo.why_no_lens, main.why_no_lens}
    return len(causes) == 1 or (is_set and causes == {"", NOT_STATED})
