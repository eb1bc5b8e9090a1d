"""A task and its preview, in words and as GeoJSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from payload.coordinates import Notation, write_position
from payload.geometry.rings import enclosed_m2
from payload.ground.tasking.preview import Preview
from payload.guidance.tasking.overlay import area_of
from payload.records.arrays import Vec2
from payload.records.tasking import Shape, Tasking


def task_lines(task: Tasking, fence_radius_m: float) -> Iterator[str]:
    """For a task whose fields are all filled in."""
    rows = [("Area", _shape(shape)) for shape in task.areas] or [("Area", "none")]
    rows += [("Keep out", _shape(shape)) for shape in task.keep_out]
    if task.last_known_deg:
        rows.append(("Last known", f"{_position(task.last_known_deg)} +-{task.last_known_sigma_m:g} m"))
    rows.append(("Seeking", f"{', '.join(task.colour_names)}; {task.target_size_m:g} m across"))
    rows += [("Landing site", _position(task.site_deg))] if task.site_deg else []
    rows.append(("Rally point", _position(task.rally_deg) if task.rally_deg else "home"))
    rows.append(
        ("Fence", _shape(Shape("", task.fence_deg)) if task.fence_deg else f"{fence_radius_m:g} m from home")
    )
    limits = f"{task.min_clearance_m:g} to {task.max_height_m:g} m above the ground"
    limits += f", {task.max_speed_m_s:g} m/s" if task.max_speed_m_s else ""
    rows.append(("Limits", f"{limits}, battery reserve {task.battery_reserve_percent:g}%"))
    return (f"  {label:<14}{words}" for label, words in rows)


def preview_lines(preview: Preview) -> Iterator[str]:
    yield (
        f"About {preview.seconds / 60:.1f} minutes at {preview.height_m:.0f} m, with lanes "
        f"{preview.spacing_m:.0f} m apart: {preview.detection_probability:.0%} probability of detection"
    )
    if round(preview.reachable_share, 2) < 1:
        yield f"Fence, zones and terrain let it fly over {preview.reachable_share:.0%} of the area"


def as_geojson(task: Tasking, path_deg: Sequence[Vec2] = ()) -> dict[str, Any]:
    shapes = [("area", each) for each in task.areas] + [("keep-out zone", each) for each in task.keep_out]
    shapes += [("fence", Shape("", task.fence_deg))] if task.fence_deg else []
    parts: list[tuple[str, str, Any]] = [
        (
            _title(role, shape.name),
            "Polygon",
            [_line((*ring, ring[0])) for ring in (shape.outline_deg, *shape.holes_deg)],
        )
        for role, shape in shapes
    ]
    points = {
        "last known position": task.last_known_deg,
        "landing site": task.site_deg,
        "rally point": task.rally_deg,
    }
    parts += [(role, "Point", point[::-1]) for role, point in points.items() if point]
    parts += [("path", "LineString", _line(path_deg))] if path_deg else []
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": kind, "coordinates": coordinates},
        }
        for name, kind, coordinates in parts
    ]
    return {"type": "FeatureCollection", "features": features}


def _title(role: str, name: str) -> str:
    return f"{role}: {name}" if name else role


def _line(points_deg: Sequence[Vec2]) -> list[Vec2]:
    return [(lon_deg, lat_deg) for lat_deg, lon_deg in points_deg]


def _position(position_deg: Vec2) -> str:
    return write_position(position_deg, Notation.DEGREES)


def _shape(shape: Shape) -> str:
    area = area_of([shape])
    hectares = enclosed_m2(area.ring_ne_m(area.corners_deg)) / 1e4
    size = f"{hectares:.3g} ha" if hectares < 100 else f"{hectares:.0f} ha"
    return f"{shape.name and f'{shape.name}: '}{size} within {len(shape.outline_deg)} corners"
