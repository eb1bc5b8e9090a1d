"""The lens that a photo states: the maker's calibration if it has one, or else its nominal focal length."""

import math
from dataclasses import replace

from PIL.ExifTags import Base

from payload.adapters.formats.photos.exif import Exif
from payload.adapters.formats.photos.stated_pose import UnusableTagsError
from payload.adapters.formats.photos.xmp import Xmp
from payload.records.frame import PhotoLens

FULL_FRAME_DIAGONAL_MM = math.hypot(36, 24)
MM_PER_RESOLUTION_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
FOCAL_LENGTHS_IN_WIDTHS = (0.3, 50.0)  # a wider lens is a fisheye
MAX_FOCAL_DISAGREEMENT = 1.25
MAX_OFF_CENTRE = 0.1  # of the width
MAX_DISTORTION_TERM = 10.0
ASPECT_TOLERANCE = 0.02
NOT_STATED = "it does not state its focal length and sensor size"

Size = tuple[int, int]


def read_lens(exif: Exif, xmp: Xmp, size: Size) -> PhotoLens:
    """Any digital zoom is left out: makers disagree on whether their tags include it.

    Raises UnusableTagsError.
    """
    if xmp.text("panorama:projectiontype"):
        raise UnusableTagsError("it is a stitched panorama")
    if xmp.text("camera:modeltype").lower() == "fisheye":
        raise UnusableTagsError("its lens is a fisheye, which needs a lens file")
    taken = (exif.number(Base.ExifImageWidth) or size[0], exif.number(Base.ExifImageHeight) or size[1])
    if (
        exif.number(Base.ExifImageHeight)
        and abs(taken[0] / taken[1] * size[1] / size[0] - 1) > ASPECT_TOLERANCE
    ):
        raise UnusableTagsError("it has been cropped or rotated since it was taken")
    unit_mm = MM_PER_RESOLUTION_UNIT.get(round(exif.number(Base.FocalPlaneResolutionUnit) or 2), math.inf)
    px_per_mm = exif.number(Base.FocalPlaneXResolution) / unit_mm * size[0] / taken[0]
    nominal = _centred(size, _equivalent_focal_px(exif, size))
    candidates = (
        _dji(xmp, size, taken),
        _skydio(xmp, size),
        _pix4d(xmp, size, px_per_mm),
        _centred(size, _fov_focal_px(xmp, size)),
        _centred(size, exif.number(Base.FocalLength) * px_per_mm),
        nominal,
    )
    for lens in candidates:
        # Only the 35 mm equivalent survives every resizing, so it vetoes a focal length in stale pixels.
        if lens and _is_plausible(lens) and not (_is_plausible(nominal) and _disagree(lens, nominal)):
            return lens
    if nominal.fx or (exif.number(Base.FocalLength) and px_per_mm):
        raise UnusableTagsError("its focal length is implausible, or is a fisheye's")
    raise UnusableTagsError(NOT_STATED)


def zoomed(lens: PhotoLens, ratio: float) -> PhotoLens:
    """The middle of the picture, enlarged to fill it."""
    middle_x, middle_y = (lens.width - 1) / 2, (lens.height - 1) / 2
    cx, cy = middle_x + ratio * (lens.cx - middle_x), middle_y + ratio * (lens.cy - middle_y)
    return replace(lens, fx=lens.fx * ratio, fy=lens.fy * ratio, cx=cx, cy=cy)


def _centred(size: Size, focal_px: float) -> PhotoLens:
    return PhotoLens(*size, focal_px, focal_px, (size[0] - 1) / 2, (size[1] - 1) / 2)


def _is_plausible(lens: PhotoLens) -> bool:
    least, most = (share * max(lens.width, lens.height) for share in FOCAL_LENGTHS_IN_WIDTHS)
    return (
        least < min(lens.fx, lens.fy) <= max(lens.fx, lens.fy) < min(most, 1.1 * min(lens.fx, lens.fy))
        and math.hypot(lens.cx - lens.width / 2, lens.cy - lens.height / 2) < MAX_OFF_CENTRE * lens.width + 1
        and all(abs(term) < MAX_DISTORTION_TERM for term in lens.distortion)
    )


def _disagree(one: PhotoLens, other: PhotoLens) -> bool:
    return max(one.fx / other.fx, other.fx / one.fx) > MAX_FOCAL_DISAGREEMENT


def _equivalent_focal_px(exif: Exif, size: Size) -> float:
    """The 35 mm equivalent is for the diagonal of the whole sensor, and wide pictures are cut from 4:3."""
    long, short = max(size), min(size)
    diagonal_px = math.hypot(long, long * 3 / 4 if long > 1.6 * short else short)
    return exif.number(Base.FocalLengthIn35mmFilm) / FULL_FRAME_DIAGONAL_MM * diagonal_px


def _fov_focal_px(xmp: Xmp, size: Size) -> float:
    hfov_deg = xmp.number("exif:camerahorizontalfov") or 0.0
    return size[0] / 2 / math.tan(math.radians(hfov_deg / 2)) if 0.1 < hfov_deg < 180 else 0.0


def _scale(size: Size, sensor: tuple[float, float]) -> float:
    """Picture pixels for each of the sensor's. A picture of another shape keeps one of its sides whole."""
    return max(size[0] / sensor[0], size[1] / sensor[1]) if min(sensor) > 0 else 0.0


def _dji(xmp: Xmp, size: Size, taken: tuple[float, float]) -> PhotoLens:
    """DewarpData is "date;fx,fy,cx,cy,k1,k2,p1,p2,k3", with cx and cy from the middle of the picture."""
    centre_x, centre_y = (xmp.number(f"dji:calibratedopticalcenter{axis}") for axis in "xy")
    scale = _scale(size, (2 * centre_x, 2 * centre_y) if centre_x and centre_y else taken)
    lens = _centred(size, scale * (xmp.number("dji:calibratedfocallength") or 0.0))
    terms = xmp.numbers("dji:dewarpdata")
    if len(terms) != 9 or xmp.number("dji:dewarpflag"):  # the flag says that the camera has undistorted it
        return lens
    fx, fy, right, down = (scale * term for term in terms[:4])
    dewarp = PhotoLens(*size, fx, fy, lens.cx + right, lens.cy + down, tuple(terms[4:]), calibrated=True)
    return dewarp if _is_plausible(dewarp) else lens


def _skydio(xmp: Xmp, size: Size) -> PhotoLens | None:
    fx, fy, cx, cy = (
        xmp.number(f"skydio:calibrated{name}/{axis}")
        for name in ("focallength", "opticalcenter")
        for axis in "xy"
    )
    return PhotoLens(*size, fx, fy, cx, cy) if fx and fy and cx and cy else None


def _pix4d(xmp: Xmp, size: Size, px_per_mm: float) -> PhotoLens | None:
    """Its lengths are in millimetres from the picture's corner, and its terms are k1, k2, k3, p1, p2."""
    focal_px = px_per_mm * (xmp.number("camera:perspectivefocallength") or 0.0)
    centre, terms = xmp.numbers("camera:principalpoint"), xmp.numbers("camera:perspectivedistortion")
    if len(centre) != 2 or len(terms) != 5:
        return None
    (cx, cy), (k1, k2, k3, p1, p2) = (px_per_mm * mm - 0.5 for mm in centre), terms
    return PhotoLens(*size, focal_px, focal_px, cx, cy, (k1, k2, p1, p2, k3), calibrated=any(terms))
