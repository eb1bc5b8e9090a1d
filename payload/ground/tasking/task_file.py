"""A task from its TOML file and the files that it names."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from payload.adapters.downlink.setup import ring_of
from payload.adapters.files import read_bytes
from payload.adapters.formats.plans.area_file import (
    load_area,
    load_drawing,
    load_fence_with_zones,
    load_zones,
)
from payload.adapters.formats.plans.shapes import Role
from payload.adapters.settings_file import load_toml
from payload.errors import InputError
from payload.geometry.area import Polygon
from payload.ground.tasking.drafts import colour_from_photo, plain_name, simplified
from payload.guidance.tasking.checks import check_alone
from payload.records.tasking import TASKING_VERSION, LearntColour, Shape, Tasking
from payload.settings.task import PhotoColour, TaskFile

MAX_PHOTO_BYTES = 64 << 20


def load_tasking(path: Path) -> Tasking:
    given = load_toml(path, TaskFile, "task file", TASKING_VERSION)
    areas: list[Shape] = []
    zones: list[Shape] = []
    fence = load_fence_with_zones(given.fence, given.fence_shapes) if given.fence else None
    if given.area:
        areas += _named(given.area, load_area(given.area, given.area_shapes, "area_shapes").polygons)
        zones += _zones_in(given.area)
    if given.keep_out:
        rings = load_zones(given.keep_out, given.keep_out_shapes, "keep_out_shapes")
        zones += _named(given.keep_out, map(Polygon, rings))
    if given.fence and fence:
        zones += _named(given.fence, map(Polygon, fence.holes_deg))
    ranges = [LearntColour(name, hsv.hue_deg, hsv.saturation, hsv.value) for name, hsv in given.hsv.items()]
    tasking = Tasking(
        name=given.name,
        areas=tuple(areas),
        keep_out=tuple({zone.outline_deg: zone for zone in zones}.values()),
        last_known_deg=given.last_known_deg,
        last_known_sigma_m=given.last_known_sigma_m,
        colours=given.colours,
        learnt=(*ranges, *(_learn(name, photo) for name, photo in given.photo.items())),
        target_size_m=given.target_size_m,
        site_deg=given.site,
        rally_deg=given.rally,
        fence_deg=ring_of(fence.outline_deg) if fence else (),
        min_clearance_m=given.min_clearance_m,
        max_height_m=given.max_height_m,
        max_speed_m_s=given.max_speed_m_s,
        battery_reserve_percent=given.battery_reserve_percent,
    )
    try:
        check_alone(tasking := simplified(tasking))
    except InputError as error:
        raise InputError(f"cannot use the task {path}: {error}") from error
    return tasking


def _named(path: Path, polygons: Iterable[Polygon]) -> list[Shape]:
    """With the names that their file gives them."""
    drawn = [(s.name, each) for s in load_drawing(path).shapes if s.is_named for each in s.polygons]
    shapes = []
    for polygon in polygons:
        names = (name for name, each in drawn if np.array_equal(each.outline_deg, polygon.outline_deg))
        rings = ring_of(polygon.outline_deg), tuple(map(ring_of, polygon.holes_deg))
        shapes.append(Shape(plain_name(next(names, "")), *rings))
    return shapes


def _zones_in(path: Path) -> list[Shape]:
    """Whoever drew "NO FLY" beside the area counts on the aircraft to keep out of it."""
    drawing = load_drawing(path)
    if broken := next((shape for shape in drawing.unusable if shape.role is Role.KEEP_OUT), None):
        raise InputError(f'cannot use the keep-out zone "{broken.name}" in {path}: {broken.fault}')
    zones = [shape for shape in drawing.shapes if shape.role is Role.KEEP_OUT]
    return _named(path, [Polygon(polygon.outline_deg) for zone in zones for polygon in zone.polygons])


def _learn(name: str, photo: PhotoColour) -> LearntColour:
    data = read_bytes(photo.file, "photo", MAX_PHOTO_BYTES)
    try:
        return colour_from_photo(name, data, photo.at)
    except InputError as error:
        raise InputError(f"cannot learn {name} from {photo.file}: {error}") from error
