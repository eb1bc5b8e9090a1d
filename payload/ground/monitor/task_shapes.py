"""A task on the map: areas, zones, fences and points."""

from collections.abc import Iterator
from dataclasses import replace

from payload.adapters.downlink.tasking_items import SetupItem
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.map_shape import Shape, circle
from payload.records.tasking import Tasking

LAST_KNOWN_COLOUR, SITE_COLOUR, RALLY_COLOUR = "#ff8000", "#00a0e0", "#b070ff"
MAX_HANDLES = 120  # more would hide the outline


def _parts(task: Tasking, setup: SetupItem, aircraft: MonitoredAircraft) -> list[Shape]:
    settings = setup.settings
    shapes = [Shape("area", each.outline_deg, text=each.name, holes=each.holes_deg) for each in task.areas]
    shapes += [Shape("zone", each.outline_deg, text=each.name or "Keep-out") for each in task.keep_out]
    shapes += [Shape("fence", ring) for ring in dict.fromkeys((setup.fence_deg, task.fence_deg)) if ring]
    if not setup.fence_deg and aircraft.home_deg:
        shapes.append(Shape("fence", circle(aircraft.home_deg, settings.guidance.fence_radius_m)[1:]))
    if task.last_known_deg:
        points = circle(task.last_known_deg, task.last_known_sigma_m or 0.0)
        shapes.append(Shape("point", points, LAST_KNOWN_COLOUR, "Last known"))
    if task.site_deg:
        points = circle(task.site_deg, settings.landing.clear_diameter_m / 2)
        shapes.append(Shape("point", points, SITE_COLOUR, "Landing site"))
    if task.rally_deg:
        shapes.append(Shape("point", (task.rally_deg,), RALLY_COLOUR, "Rally"))
    return shapes


def _in_force(aircraft: MonitoredAircraft) -> list[Shape]:
    task, setup = aircraft.task, aircraft.item(SetupItem)
    return _parts(task, setup, aircraft) if task and setup else []


def _keyed(aircraft: MonitoredAircraft, shapes: list[Shape]) -> Iterator[tuple[str, Shape]]:
    return ((f"task-{aircraft.system_id}-{index}", shape) for index, shape in enumerate(shapes))


def in_force(aircraft: MonitoredAircraft) -> Iterator[tuple[str, Shape]]:
    return _keyed(aircraft, _in_force(aircraft))


def edited(aircraft: MonitoredAircraft, draft: Tasking, setup: SetupItem) -> Iterator[tuple[str, Shape]]:
    """What the draft would remove stays on the map, faded, since the aircraft still obeys it."""
    old, new = _in_force(aircraft), _parts(draft, setup, aircraft)
    removed = [replace(shape, faded=True, text="") for shape in old if shape not in new]
    return _keyed(aircraft, removed + [replace(shape, is_draft=shape not in old) for shape in new])


def handles(tasking: Tasking) -> Iterator[tuple[str, Shape]]:
    """The corners that can be dragged. A key names the task's field, the shape and the corner."""
    fields = {"areas": tasking.areas, "keep_out": tasking.keep_out}
    if sum(len(shape.outline_deg) for shapes in fields.values() for shape in shapes) > MAX_HANDLES:
        return
    for field, shapes in fields.items():
        for index, shape in enumerate(shapes):
            for corner, position_deg in enumerate(shape.outline_deg):
                yield f"handle-{field}-{index}-{corner}", Shape("handle", (position_deg,))
