"""What the page says about a task. Each function takes one that is completed from the settings."""

import numpy as np
import pymap3d

from payload.coordinates import Notation, write_position
from payload.geometry.local_frame import LocalFrame
from payload.ground.monitor.wording import Line, Tone, duration, sentence
from payload.ground.tasking.preview import Preview
from payload.ground.tasking.sender import PendingTask, SendStatus
from payload.records.arrays import Vec2
from payload.records.tasking import Ring, Shape, Tasking

COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
AT_HOME_M = 5.0
MAX_AREAS_LISTED = 4
NEARLY_ALL, POOR_DETECTION = 0.97, 0.5


def from_home(position_deg: Vec2, home_deg: Vec2) -> str:
    bearing_deg, _, range_m = pymap3d.geodetic2aer(*position_deg, 0, *home_deg, 0)
    if range_m < AT_HOME_M:
        return "at home"
    distance = f"{range_m:.0f} m" if range_m < 2000 else f"{range_m / 1000:.1f} km"
    return f"{distance} {COMPASS[round(bearing_deg / 45) % 8]} of home"


def where(position_deg: Vec2, home_deg: Vec2 | None) -> str:
    written = write_position(position_deg, Notation.DEGREES)
    return f"{written} ({from_home(position_deg, home_deg)})" if home_deg else written


def _ring_m(ring_deg: Ring) -> tuple[LocalFrame, np.ndarray, np.ndarray]:
    frame = LocalFrame(*ring_deg[0])
    return frame, *frame.to_ne(*np.array(ring_deg).T)


def middle(ring_deg: Ring) -> Vec2:
    frame, north_m, east_m = _ring_m(ring_deg)
    lat_deg, lon_deg = frame.to_lat_lon(*((axis.min() + axis.max()) / 2 for axis in (north_m, east_m)))
    return float(lat_deg), float(lon_deg)


def _area_m2(ring_deg: Ring) -> float:
    _, north_m, east_m = _ring_m(ring_deg)
    return abs(float(north_m @ np.roll(east_m, 1) - east_m @ np.roll(north_m, 1))) / 2


def size(area_m2: float) -> str:
    if area_m2 < 10_000:
        return f"{area_m2:.0f} m²"
    return f"{area_m2 / 1e4:.1f} ha" if area_m2 < 1e6 else f"{area_m2 / 1e6:.1f} km²"


def shape_facts(shape: Shape, home_deg: Vec2 | None) -> str:
    facts = size(_area_m2(shape.outline_deg) - sum(map(_area_m2, shape.holes_deg)))
    return f"{facts}, {from_home(middle(shape.outline_deg), home_deg)}" if home_deg else facts


def areas(task: Tasking, home_deg: Vec2 | None) -> list[Line]:
    lines = [
        Line(f"{each.name or 'Area'}: {shape_facts(each, home_deg)}")
        for each in task.areas[:MAX_AREAS_LISTED]
    ]
    if (more := len(task.areas) - MAX_AREAS_LISTED) > 0:
        lines.append(Line(f"and {more} more"))
    return lines or [Line("No search area")]


def zones(task: Tasking) -> Line:
    names = ", ".join(zone.name or "a zone" for zone in task.keep_out)
    return Line(f"Keeps out of {names}" if names else "No keep-out zones")


def sought(task: Tasking) -> Line:
    across = f", about {task.target_size_m:g} m across" if task.target_size_m else ""
    return Line(f"Looking for {', '.join(task.colour_names)}{across}")


def summary(task: Tasking, home_deg: Vec2 | None) -> list[Line]:
    points = {
        "Last known position": task.last_known_deg,
        "Landing site": task.site_deg,
        "Rally point": task.rally_deg,
    }
    lines = [*areas(task, home_deg), zones(task), sought(task)]
    return lines + [Line(f"{name}: {where(point, home_deg)}") for name, point in points.items() if point]


def estimate(preview: Preview, knows_terrain: bool) -> list[Line]:
    probability, ground = preview.detection_probability, "" if knows_terrain else " over level ground"
    words = f"About {duration(preview.seconds)} at {preview.height_m:.0f} m{ground}"
    lines = [
        Line(
            f"{words}, probability of detection {probability:.0%}",
            Tone.WARNING if probability < POOR_DETECTION else Tone.PLAIN,
        )
    ]
    if preview.reachable_share < NEARLY_ALL:
        lines.append(Line(f"It can fly over only {preview.reachable_share:.0%} of the area", Tone.WARNING))
    return lines


def sending(ticket: PendingTask) -> Line:
    match ticket.status:
        case SendStatus.SENDING:
            return Line(f"Sending the task: {ticket.progress:.0%}", Tone.WARNING)
        case SendStatus.CHECKING:
            return Line("The aircraft is checking the task", Tone.WARNING)
        case SendStatus.APPLIED:
            words = ": ".join(filter(None, ["Task applied and read back", ticket.reason]))
            return Line(words, Tone.WARNING if ticket.reason else Tone.GOOD)
        case SendStatus.REFUSED:
            return Line(f"Task REFUSED: {ticket.reason}", Tone.BAD)
        case SendStatus.UNANSWERED:
            return Line(f"Task: NO ANSWER. {sentence(ticket.reason)}", Tone.BAD)
    return Line("The task was replaced by a later one", Tone.WARNING)
