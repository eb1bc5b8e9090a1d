"""The search maps in a log: one for each area that the settings or a task named."""

from bisect import bisect_right
from dataclasses import dataclass

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.geometry.area import Area, Grid
from payload.guidance.tasking.overlay import area_of
from payload.records.tasking import NewTasking


@dataclass(frozen=True, slots=True, eq=False)
class SearchedMap:
    grid: Grid
    tiles: dict[int, bytes]


def tasks_in(flight: FlightLog) -> list[NewTasking]:
    """Only the steps that hold one are decoded, since that is most of the cost of reading a log."""
    name = NewTasking.__name__.encode()
    steps = (
        flight.decode(topic, data)
        for topic, _, data in flight.scanner.messages([layout.STEP])
        if name in data
    )
    return [record for step in steps if step for record in step.telemetry if isinstance(record, NewTasking)]


def searched_maps(flight: FlightLog, own_area: Area | None, cell_m: float) -> list[SearchedMap]:
    """An area that was searched under several tasks is as the last of them left it."""
    tasks = tasks_in(flight)
    began_s = [task.received_s for task in tasks]
    areas = [own_area, *(area_of(task.tasking.areas) if task.tasking.areas else own_area for task in tasks)]
    tiles: list[dict[int, bytes]] = [{} for _ in areas]
    for _, result in flight.read("/search"):
        if result.search:
            tiles[bisect_right(began_s, result.now_s)].update(result.search.tiles)
    maps = [
        SearchedMap(Grid(area, cell_m), each)
        for area, each in zip(areas, tiles, strict=True)
        if area and each
    ]
    return list({each.grid.fingerprint: each for each in maps}.values())
