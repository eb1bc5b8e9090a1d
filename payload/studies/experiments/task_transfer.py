"""A task of 100 corners through a 57,600 baud radio that carries telemetry too, and loses 20% each way.

The pipeline, the session and the monitor's station are the real ones. In two cases the link is cut, or the
payload is killed, at a random moment of the transfer.
"""

import math
import random
from dataclasses import replace

from payload.adapters.downlink.tasking_items import TaskingItem
from payload.adapters.flight_log.saved_task import SavedTask
from payload.ground.tasking.sender import SendStatus
from payload.guidance.tasking.overlay import settings_under
from payload.records.tasking import Tasking
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Fault, Scenario
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.linked_flight import LinkedFlight
from payload.studies.support.task_shapes import position, rectangle, shape, star
from payload.studies.support.telemetry_radio import TelemetryRadio

BAUD, LOSS, TELEMETRY_BYTES_PER_S = 57_600, 0.2, 2500
SEND_AT_S, ON_TIME_S, LONGEST_S = 4.0, 15.0, 80.0
TRANSFER_S = 4.0  # the faults fall within this
SETTINGS = Settings.model_validate(
    {
        "camera": {"width": 640, "height": 480},
        "loop": {"rate_hz": 10},
        "link": {"attitude_hz": 10, "position_hz": 5, "timesync_hz": 1},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
    }
)
OLD = Tasking("old", (shape(rectangle(-200j, 200, 200)),), colours=("blue",), max_height_m=100.0)


def run(trial: Trial) -> dict[str, float]:
    rng, fault = random.Random(trial.seed), trial.parameters["fault"]
    areas, zones = (shape(star(400j, 300, 80, rng, 0.1), "ridge"),), (shape(star(400j, 60, 20, rng), "mast"),)
    new = Tasking(
        "new", areas, zones, position(300j), 80.0, ("orange",), site_deg=position(50), max_height_m=90.0
    )
    fault_s = SEND_AT_S + rng.uniform(0, TRANSFER_S)
    outage_s = (fault_s, fault_s + rng.choice((5, 20, 50))) if fault == "cut" else (math.inf, math.inf)
    scenario = Scenario.model_validate(
        {
            "seed": trial.seed,
            "aircraft": {"kind": "copter", "mode": "guided", "height_m": 50},
            "camera": {"frames": "none"},
            "rangefinder": {"fitted": False},
        }
    )
    link = LinkedFlight(
        Flight(scenario, SETTINGS, tasking=OLD),
        TelemetryRadio(BAUD, LOSS, outage_s, rng),
        TELEMETRY_BYTES_PER_S,
    )
    flight = link.flight
    link.run(SEND_AT_S)
    ticket, mixtures, applied_s = link.aircraft.tasks.give(new, flight.now_s), 0, math.inf
    while flight.now_s < LONGEST_S and not (
        ticket.is_over and _read_back(link) and flight.now_s > fault_s + 2
    ):
        if fault == "kill":
            flight.sim.set_fault(Fault.PAYLOAD_KILLED, 0 <= flight.now_s - fault_s < 1.0)
        link.step()
        mixtures += flight.payload_stepped and _in_force(flight, (OLD, new)) is None
        applied_s = min(
            applied_s, flight.now_s - ticket.given_s if ticket.status is SendStatus.APPLIED else math.inf
        )
    is_new = _in_force(flight, (OLD, new)) is new
    told_wrong = {SendStatus.APPLIED: not is_new, SendStatus.REFUSED: is_new}.get(ticket.status, False)
    return {
        "read_back_s": applied_s,
        "on_time": float(applied_s <= ON_TIME_S),
        "new": float(is_new),
        "mixtures": mixtures,
        "told_wrong": float(told_wrong or not _read_back(link)),
    }


def _in_force(flight: Flight, tasks: tuple[Tasking, ...]) -> Tasking | None:
    """The task that the settings, the map and the store all agree with."""
    pipeline, stored = flight.pipeline, flight.task_store.saved.tasking
    assert pipeline.search is not None
    corners = pipeline.search.map.grid.area.corners_deg.tolist()
    for task in tasks:
        has_area = list(map(tuple, corners)) == list(task.areas[0].outline_deg)
        if has_area and stored == task and pipeline.tasked_settings == settings_under(task, SETTINGS):
            return task
    return None


def _read_back(link: LinkedFlight) -> bool:
    receiver, saved = link.aircraft.receiver, link.flight.task_store.saved
    item = receiver.one(TaskingItem) if receiver else None
    return item is not None and replace(saved, given_s=0.0) == SavedTask(item.number, item.tasking)


WHOLE = (
    Figure("steps with a mixture of two tasks", "mixtures", "sum", at_most=0),
    Figure("operator told the wrong task is in force", "told_wrong", "sum", at_most=0),
    Figure("share that end with the new task", "new", "share"),
)
TIMES = (
    Figure("share read back within 15 s", "on_time", "share", at_least=1),
    Figure("time to the read-back, median, s", "read_back_s", "median"),
    Figure("the longest, s", "read_back_s", "max"),
)
STUDY = Study(
    "A 100-corner task through a 57,600 baud radio with 20% loss, with the link cut or the payload killed",
    seeds=100,
    cases=(
        Case("loss", {"fault": "none"}, (*TIMES, *WHOLE)),
        Case("cut", {"fault": "cut"}, WHOLE, every=2),
        Case("kill", {"fault": "kill"}, WHOLE, every=2),
    ),
    run=run,
)
