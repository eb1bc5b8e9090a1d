"""Search areas, fences and keep-out zones from the files that pilots have, and the choice among shapes."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from payload.adapters.files import read_bytes
from payload.adapters.formats.plans import rings
from payload.adapters.formats.plans.drawing_file import parse_drawing
from payload.adapters.formats.plans.shapes import Drawing, Role, Shape, plain_name
from payload.errors import InputError
from payload.geometry.area import MAX_SPAN_M, Area, Polygon
from payload.records.arrays import Array
from payload.settings.section import EVERY_SHAPE

MAX_FILE_BYTES = 16 << 20
MAX_FENCE_CORNERS = 500  # every request is checked against each edge
MOST_LISTED = 30

log = logging.getLogger(__name__)


def read_drawing(data: bytes, file_name: str) -> Drawing:
    """Everything in an uploaded file, for the user to choose from."""
    with _naming(f"file {plain_name(file_name)}"):
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        drawing = parse_drawing(data, plain_name(file_name))
        if not drawing.shapes and not drawing.places:
            _refuse_faults(drawing.unusable, alone=len(drawing.unusable) == 1)
            raise InputError("it holds no polygon and no point")
        return drawing


def load_drawing(path: Path) -> Drawing:
    return read_drawing(read_bytes(path, "file", MAX_FILE_BYTES), path.name)


def load_area(path: Path, names: Sequence[str] = (), chosen_with: str = "search.area_shapes") -> Area:
    """The shapes that are named. A plan gives its surveys, or else its fence, less its keep-out zones.

    `chosen_with` is the setting or option that gives the names, for messages.
    """
    with _opened(path, "search area") as shapes:
        chosen = _choose(shapes, names, chosen_with, (Role.AREA, Role.FENCE))
        holes = _zones([shape for shape in shapes if not shape.is_named], chosen)
        polygons = [polygon for shape in chosen for polygon in shape.polygons]
        area = Area(tuple(Polygon(each.outline_deg, each.holes_deg + holes) for each in polygons))
        rings.check_size(area.polygons)
        if area.span_m > MAX_SPAN_M:
            raise InputError(f"it is more than the limit of {MAX_SPAN_M / 1000:g} km across")
    for shape in shapes:
        if shape.is_named and shape.role is Role.KEEP_OUT:
            what = "is part of the search area" if shape in chosen else "is not searched"
            log.warning(
                '"%s" in %s %s. The aircraft keeps out of it only if it is a zone of the task or of '
                "guidance.fence",
                *(shape.name, path.name, what),
            )
    return area


def load_fence_with_zones(path: Path, names: Sequence[str] = ()) -> Polygon:
    """The outline is the fence. The holes are its own, and every keep-out zone in the file."""
    with _opened(path, "fence") as shapes:
        chosen = _choose(shapes, names, "guidance.fence_shapes", (Role.FENCE, Role.AREA))
        if not names and chosen[0].is_survey:
            raise InputError("it is a plan with surveys but no fence")
        fence, *others = (polygon for shape in chosen for polygon in shape.polygons)
        if others:
            advice = f"; choose with guidance.fence_shapes from {_listed(chosen)}" if len(chosen) > 1 else ""
            raise InputError(f"it must be one polygon{advice}")
        if len(fence.outline_deg) > MAX_FENCE_CORNERS:
            raise InputError(f"it has more than the limit of {MAX_FENCE_CORNERS} corners")
        fence = Polygon(fence.outline_deg, fence.holes_deg + _zones(shapes, chosen))
        rings.check_size([fence])
        return fence


def load_fence(path: Path, names: Sequence[str] = ()) -> Array:
    """One ring, as rows of latitude and longitude. A file with keep-out zones is refused, so none is lost."""
    fence = load_fence_with_zones(path, names)
    if fence.holes_deg:
        raise InputError(f"the fence {path} must be one polygon with no holes and no keep-out zones")
    return fence.outline_deg


def load_zones(path: Path, names: Sequence[str] = (), chosen_with: str = "their names") -> tuple[Array, ...]:
    """The outlines of the shapes that are named, or else of a fence file's zones, or of the only shape."""
    with _opened(path, "keep-out zones") as shapes:
        if not names and all(shape.role is Role.KEEP_OUT for shape in shapes):
            names = [shape.name for shape in shapes]
        chosen = _choose(shapes, names, chosen_with, (Role.KEEP_OUT, Role.AREA))
        return tuple(polygon.outline_deg for shape in chosen for polygon in shape.polygons)


@contextlib.contextmanager
def _naming(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot use the {what}: {error}") from error


@contextlib.contextmanager
def _opened(path: Path, what: str) -> Iterator[list[Shape]]:
    data = read_bytes(path, what, MAX_FILE_BYTES)
    with _naming(f"{what} {path}"):
        drawing = parse_drawing(data, path.name)
        yield [*drawing.shapes, *drawing.unusable]


def _choose(
    shapes: list[Shape], names: Sequence[str], chosen_with: str, roles: Sequence[Role]
) -> list[Shape]:
    """With no names, the file must leave no doubt: it has one shape, or its format says what each is for."""
    if names and EVERY_SHAPE not in names:
        chosen = list({shape.name: shape for shape in (_find(shapes, name) for name in names)}.values())
    else:
        # A line that encloses nothing is a trail or a road, and matters only if there is nothing else.
        offered = [shape for shape in shapes if not (shape.is_line and shape.fault)] or shapes
        if names:
            offered = [shape for shape in offered if not shape.is_line] or offered
        elif len(offered) > 1 and any(s.is_named or (s.is_line and not s.fault) for s in offered):
            raise InputError(
                f"it holds {len(offered)} shapes: {_listed(offered)}. Choose by name with {chosen_with}"
            )
        by_role = ([s for s in offered if s.is_named or s.role is role] for role in roles)
        chosen = next(filter(None, by_role), [])
    if not chosen:
        raise InputError(f"it holds only {_listed(shapes)}" if shapes else "it holds no polygon")
    _refuse_faults(chosen, alone=len(shapes) == 1)
    return chosen


def _find(shapes: Sequence[Shape], name: str) -> Shape:
    for shape in shapes:
        if shape.name.casefold() == plain_name(name).casefold():
            return shape
    raise InputError(f'it has no shape "{plain_name(name)}"; it holds {_listed(shapes) or "none"}')


def _zones(shapes: Sequence[Shape], chosen: Sequence[Shape]) -> tuple[Array, ...]:
    """A zone that cannot be read is refused, since passing over it would let the aircraft fly there."""
    zones = [shape for shape in shapes if shape.role is Role.KEEP_OUT and shape not in chosen]
    _refuse_faults(zones, alone=False)
    return tuple(polygon.outline_deg for shape in zones for polygon in shape.polygons)


def _refuse_faults(shapes: Sequence[Shape], alone: bool) -> None:
    for shape in shapes:
        if shape.fault:
            raise InputError(shape.fault if alone else f'"{shape.name}": {shape.fault}')


def _listed(shapes: Sequence[Shape]) -> str:
    listed = [f'"{shape.name}" ({shape.fault or _hectares(shape)})' for shape in shapes[:MOST_LISTED]]
    return ", ".join(listed) + (f" and {len(shapes) - len(listed)} more" if len(shapes) > len(listed) else "")


def _hectares(shape: Shape) -> str:
    hectares = shape.area_m2 / 1e4
    return f"{hectares:.0f} ha" if hectares >= 10 else f"{hectares:.2g} ha"
