"""Kim's 2 m red tarp, laid over real aerial photographs in varied light."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.formats.photos.ground_photos import list_photos, read_photo
from payload.errors import InputError
from payload.records.arrays import Array, Image
from payload.records.frame import Blob
from payload.settings import DetectSettings
from payload.studies.study import Case, Figure, Study, Trial
from payload.vision.blob_filter import judge_blobs
from payload.vision.colour import ColourDetector

TARP_M = 2.0
FRAME_PX = (640, 480)
SUPERSAMPLE = 4
GAMMA = 2.2
SKYLIGHT_BGR = (0.3, 0.24, 0.2)  # the share of daylight that reaches a shadow
# A photograph's width on the ground, judged from the cars and tracks in it.
PHOTO_WIDTHS_M = {"aukerman": 420.0, "boruszyn": 130.0, "brighton": 65.0, "caliterra": 75.0, "cuav": 130.0}
OTHER_PHOTO_WIDTH_M = 100.0
ROOF_PHOTO = "boruszyn"
ROOF_BOX = (0.81, 0.63, 1.0, 0.79)  # left, top, right, bottom, as shares of the photograph; model-labelled
TARP_HUES_DEG = {"red": (-10, 8), "orange": (22, 34), "yellow": (48, 60), "blue": (205, 230)}


@dataclass(frozen=True)
class Conditions:
    """The limits within which each trial draws its conditions."""

    colour: str = "red"
    roof: bool = False  # look at the red roof, and lay no tarp
    min_tarp_px: float = 8.0
    max_tarp_px: float = 40.0
    min_saturation: float = 0.65
    exposure_stops: float = 1.5
    cast_stops: float = 0.4  # of blue and of red, each against green
    shadow_share: float = 0.25  # of tarps that a shadow's edge crosses
    max_blur_px: float = 1.5
    max_smear_px: float = 4.0
    max_noise_levels: float = 5.0
    min_jpeg_quality: int = 60
    in_shade: bool = False  # the whole tarp, and the ground beside it


def run(trial: Trial) -> dict[str, float]:
    conditions = Conditions(**trial.parameters)
    if conditions.colour not in TARP_HUES_DEG:
        raise InputError(f"the tarp's colour must be one of {', '.join(TARP_HUES_DEG)}")
    rng = np.random.default_rng(trial.seed)
    photos = _photos(trial.data, ROOF_PHOTO if conditions.roof else "")
    path = photos[trial.seed % len(photos)]
    tarp_px = math.exp(rng.uniform(*np.log(sorted((conditions.min_tarp_px, conditions.max_tarp_px)))))
    metres_per_px = TARP_M / tarp_px
    ground, photo_from_frame = _view(path, metres_per_px, conditions.roof, rng)
    light = (ground / np.float32(255)) ** GAMMA
    centre = rng.uniform(tarp_px, np.subtract(FRAME_PX, tarp_px))
    if not conditions.roof:
        _lay_tarp(light, centre, tarp_px, conditions, rng)
    markers = _markers(_photograph(light, conditions, rng), metres_per_px, conditions.colour)
    if conditions.roof:
        shares = [photo_from_frame @ (blob.x, blob.y, 1) for blob in markers]
        return {"roof_taken": any(((at >= ROOF_BOX[:2]) & (at <= ROOF_BOX[2:])).all() for at in shares)}
    miss_px = min((math.dist((blob.x, blob.y), centre) for blob in markers), default=math.inf)
    found = miss_px <= tarp_px / 2
    return {"found": found, "error_px": miss_px if found else math.nan, "others": len(markers) - found}


def _markers(frame: Image, metres_per_px: float, colour: str) -> list[Blob]:
    """What passes the default settings, told only to expect something of 1 to 3 m."""
    settings = DetectSettings(colours=(colour,), min_size_m=TARP_M / 2, max_size_m=1.5 * TARP_M)
    blobs = ColourDetector.from_settings(settings).detect(frame)
    places_m = np.array([(blob.x, blob.y) for blob in blobs]) * metres_per_px
    outcomes = judge_blobs(blobs, np.full(len(blobs), metres_per_px), places_m, settings)
    return [blob for blob, outcome in zip(blobs, outcomes, strict=True) if outcome is None]


def _photos(data: Path | None, prefix: str) -> list[Path]:
    if data is None:
        raise InputError("this study needs --data, a folder of aerial photographs")
    photos = [path for path in list_photos(data) if path.name.startswith(prefix)]
    if not photos:
        raise InputError(f"{data} has no photograph named {prefix}*.jpg or .png; --case picks other cases")
    return photos


@functools.lru_cache(maxsize=8)
def _pyramid(path: Path) -> list[Image]:
    levels = [read_photo(path)]
    while min(levels[-1].shape[:2]) > min(FRAME_PX):
        levels.append(cv2.pyrDown(levels[-1]))
    return levels


def _view(path: Path, metres_per_px: float, at_roof: bool, rng: np.random.Generator) -> tuple[Image, Array]:
    """A turned, scaled view, mirrored past the edges, and the map from its pixels to shares of the photo."""
    width_m = PHOTO_WIDTHS_M.get(path.stem.split("_")[0], OTHER_PHOTO_WIDTH_M)
    levels = _pyramid(path)
    photo = next((level for level in levels[::-1] if width_m / level.shape[1] <= metres_per_px), levels[0])
    size = np.array(photo.shape[1::-1])
    middle = rng.uniform(ROOF_BOX[:2], ROOF_BOX[2:]) if at_roof else rng.uniform(0.2, 0.8, 2)
    matrix = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), metres_per_px * size[0] / width_m)
    matrix[:, 2] = middle * size - matrix[:, :2] @ FRAME_PX / 2
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(photo, matrix, FRAME_PX, flags=flags, borderMode=cv2.BORDER_REFLECT), matrix / size[
        :, None
    ]


def _lay_tarp(
    light: Array, centre: Array, side_px: float, conditions: Conditions, rng: np.random.Generator
) -> None:
    """A creased, possibly faded square, seen up to 35° off vertical and lit as brightly as its ground."""
    reach = int(side_px)
    left, top = centre.astype(int) - reach
    window = light[top : top + 2 * reach, left : left + 2 * reach]
    fine = (np.arange(2 * reach * SUPERSAMPLE) + 0.5) / SUPERSAMPLE - 0.5
    offsets = (fine + left - centre[0]) + 1j * (fine[:, None] + top - centre[1])
    turned = offsets * np.exp(1j * rng.uniform(0, math.pi))
    squash = math.cos(math.radians(rng.uniform(0, 35)))
    inside = (np.abs(turned.real) <= side_px / 2) & (np.abs(turned.imag) <= squash * side_px / 2)
    cover = cv2.resize(inside.astype(np.float32), window.shape[:2], interpolation=cv2.INTER_AREA)[..., None]

    daylight = np.clip(np.median(light[::8, ::8].max(axis=2)) ** (1 / GAMMA) / 0.5, 0.6, 1.0)
    hue_deg = rng.uniform(*TARP_HUES_DEG[conditions.colour]) % 360
    hsv = (hue_deg, rng.uniform(conditions.min_saturation, 0.95), rng.uniform(0.6, 0.95) * daylight)
    cloth = cv2.cvtColor(np.array([[hsv]], np.float32), cv2.COLOR_HSV2BGR) ** GAMMA
    creases = cv2.resize(rng.uniform(0.7, 1.2, (8, 8)), window.shape[:2])[..., None]
    window += cover * (cloth * creases - window)
    if conditions.in_shade:
        window *= SKYLIGHT_BGR
    elif rng.random() < conditions.shadow_share:
        beyond = (offsets * np.exp(1j * rng.uniform(0, math.tau))).real > rng.uniform(-0.5, 0.5) * side_px
        window[beyond[::SUPERSAMPLE, ::SUPERSAMPLE]] *= SKYLIGHT_BGR


def _photograph(light: Array, conditions: Conditions, rng: np.random.Generator) -> Image:
    blue, red = rng.uniform(-1, 1, 2) * conditions.cast_stops
    gains = 2 ** (rng.uniform(-1, 1) * conditions.exposure_stops + np.array([blue, 0, red]))
    blur_px = max(rng.uniform(0, conditions.max_blur_px), 0.3)
    smear_sigma_px = rng.uniform(0, conditions.max_smear_px) / math.sqrt(12)
    light = cv2.GaussianBlur(light, (0, 0), sigmaX=blur_px, sigmaY=math.hypot(blur_px, smear_sigma_px))
    levels = 255 * (light * gains.astype(np.float32)) ** (1 / GAMMA)
    levels += rng.standard_normal(levels.shape, np.float32) * rng.uniform(0, conditions.max_noise_levels)
    quality = int(rng.uniform(conditions.min_jpeg_quality, 96))
    _, jpeg = cv2.imencode(".jpg", levels.clip(0, 255).astype(np.uint8), (cv2.IMWRITE_JPEG_QUALITY, quality))
    return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR))


def _tarp_case(name: str, conditions: Conditions, at_least: float | None) -> Case:
    figures = (
        Figure("tarp found", "found", "share", at_least=at_least),
        Figure("centre error, median (px)", "error_px", "median"),
        Figure("other objects that pass, per frame", "others", "mean"),
    )
    return Case(name, vars(conditions), figures)


HARSH = Conditions(min_tarp_px=4, max_tarp_px=12, min_saturation=0.55, exposure_stops=3, cast_stops=0.8)

STUDY = Study(
    summary="A 2 m tarp laid over real aerial photographs, and a red roof that is none (needs --data)",
    seeds=500,
    cases=(
        _tarp_case("red", Conditions(), at_least=0.98),
        _tarp_case("blue", Conditions(colour="blue"), at_least=0.98),
        _tarp_case("shade", Conditions(colour="blue", in_shade=True), at_least=None),
        _tarp_case("harsh", HARSH, at_least=None),
        Case(
            "roof",
            vars(Conditions(roof=True)),
            (Figure("roof taken for a tarp", "roof_taken", "share", at_most=0),),
        ),
    ),
    run=run,
)
