"""Which orders the page offers now, and what their confirmations say."""

from collections import defaultdict
from dataclasses import dataclass

from payload.adapters.downlink.items import FindItem, TaskItem
from payload.adapters.downlink.tasking_items import ReadinessItem, SetupItem
from payload.errors import InputError
from payload.ground.monitor import task_wording
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.wording import Line, Tone, is_lost
from payload.ground.tasking.current import effective
from payload.ground.tasking.sender import SendStatus
from payload.records.targets import find_name
from payload.records.tasking import Tasking
from payload.records.telemetry import STOPPING_ORDERS, Order
from payload.settings import Settings

STARTING = (Order.SEARCH, Order.LAND, Order.WATCH)  # these need a second tap
MAY_BE_WITHHELD = (*STARTING, Order.APPROVE, Order.RESUME)
# The payload words these for a ground station's user, who has no editor and must go to the settings.
PLAINER_REASONS = {
    "search.area is not set": "there is no area yet; draw one in the task",
    "guidance.enabled is false": "guidance is off in the aircraft's settings",
    "the settings do not provide for it": "this aircraft is not set up for it",
}
UNKNOWN_TASK = Line("The payload has not said where: it will use its own settings.", Tone.WARNING)


@dataclass(frozen=True, slots=True)
class Question:
    title: str
    lines: tuple[Line, ...]
    refusal: str = ""  # why it cannot be confirmed now


def refusal(aircraft: MonitoredAircraft, order: Order, now_s: float) -> str:
    """Why an order is not offered, or "". An older payload does not say, so it is offered them all."""
    # What the monitor knows may be stale or wrong, so it must never stand between the operator and a stop.
    if order in STOPPING_ORDERS:
        return ""
    if is_lost(aircraft, now_s):
        return "the aircraft is not heard"
    # The aircraft would otherwise fly the old task while the operator has the new one in mind.
    if order in STARTING and (ticket := aircraft.tasks.ticket) and not ticket.is_over:
        return "a task is on its way"
    readiness = aircraft.item(ReadinessItem)
    reason = readiness.refusal(order) if readiness else ""
    return PLAINER_REASONS.get(reason, reason)


def withheld(aircraft: MonitoredAircraft, now_s: float) -> list[Line]:
    names = defaultdict(list)
    for order in MAY_BE_WITHHELD:
        if reason := refusal(aircraft, order, now_s):
            names[reason].append(order.name.capitalize())
    return [Line(f"{', '.join(orders)}: {reason}") for reason, orders in names.items()]


def question(
    aircraft: MonitoredAircraft, order: Order, target_id: int, has_draft: bool, now_s: float
) -> Question:
    task, settings = aircraft.task, aircraft.settings
    if order is Order.WATCH:
        title, lines = f"Send {aircraft.name} to watch {find_name(target_id)}?", _watch(aircraft, target_id)
    elif order is Order.SEARCH:
        title = f"Begin the search with {aircraft.name}?"
        lines = _search(aircraft, task, settings) if task and settings else [UNKNOWN_TASK]
    else:
        title = f"Land {aircraft.name}?"
        lines = _landing(aircraft, task, settings) if task and settings else [UNKNOWN_TASK]
    ticket = aircraft.tasks.ticket
    if ticket and ticket.status in (SendStatus.REFUSED, SendStatus.UNANSWERED) and has_draft:
        lines.append(Line("Your last task was not confirmed. This is the one that it reports.", Tone.WARNING))
    elif has_draft:
        lines.append(Line("Your changes to the task have not been sent, and do not apply.", Tone.WARNING))
    return Question(title, tuple(lines), refusal(aircraft, order, now_s))


def task_question(aircraft: MonitoredAircraft, tasking: Tasking, now_s: float) -> Question:
    title, setup, old = f"Send this task to {aircraft.name}?", aircraft.item(SetupItem), aircraft.task
    if setup is None or old is None or is_lost(aircraft, now_s):
        return Question(title, (), "the payload is not heard")
    try:
        task = effective(tasking, setup)
    except InputError as error:
        return Question(title, (), str(error))
    if is_searching(aircraft):
        lines = [Line("The search that is under way changes to it at once.", Tone.WARNING)]
    else:
        lines = [Line("Sending it starts nothing.")]
    kept = {zone.name for zone in task.keep_out}
    if opened := [zone.name or "a zone" for zone in old.keep_out if zone.name not in kept]:
        lines.append(Line(f"It will no longer keep out of {', '.join(opened)}.", Tone.WARNING))
    return Question(title, (*lines, *task_wording.summary(task, aircraft.home_deg)))


def _search(aircraft: MonitoredAircraft, task: Tasking, settings: Settings) -> list[Line]:
    height_m = settings.search.height_m
    height = f" at {height_m:g} m" if height_m else ""
    action = (
        "upload a mission, for the pilot to start, over"
        if settings.search.fly_as == "mission"
        else "fly over"
    )
    lines = [Line(f"It will {action} this ground{height}:"), *task_wording.areas(task, aircraft.home_deg)]
    return [*lines, task_wording.zones(task), task_wording.sought(task)]


def _landing(aircraft: MonitoredAircraft, task: Tasking, settings: Settings) -> list[Line]:
    approach, home_deg = settings.approach, aircraft.home_deg
    route = f" by its {len(approach.waypoints)} waypoints" if approach.waypoints else ""
    if task.site_deg:
        first = Line(f"It will fly{route} to {task_wording.where(task.site_deg, home_deg)}.")
    elif at := aircraft.position:
        here = task_wording.where((at.lat_deg, at.lon_deg), home_deg)
        first = Line(f"No landing site is set, so it will come down where it is: {here}.", Tone.WARNING)
    else:
        first = Line("No landing site is set, so it will come down where it is.", Tone.WARNING)
    circle = (
        f"a clear circle of {settings.landing.clear_diameter_m:g} m within {approach.survey_radius_m:g} m"
    )
    asks = {
        "none": "without asking again",
        "veto": "unless you abort when asked",
        "required": "once you approve",
    }
    rally = f"to {task_wording.where(task.rally_deg, home_deg)}" if task.rally_deg else "home"
    lines = [first, Line(f"It will look for {circle}, and land there {asks[approach.approval]}.")]
    if aircraft.heartbeat and not aircraft.heartbeat.armed:
        lines.insert(0, Line("It will take off as soon as the pilot arms it.", Tone.WARNING))
    return [*lines, Line(f"After an abort it flies {rally}.")]


def _watch(aircraft: MonitoredAircraft, target_id: int) -> list[Line]:
    find = aircraft.receiver.one(FindItem, target_id) if aircraft.receiver else None
    if find is None:
        return [Line("The payload no longer reports this find.", Tone.WARNING)]
    where = task_wording.where(find.place_deg, aircraft.home_deg)
    lines = [Line(f"It will fly to the {find.colour} find at {where}, and keep it in view.")]
    if is_searching(aircraft):
        lines.append(Line("The search waits until you press Resume."))
    return lines + [Line("You have rejected this find.", Tone.WARNING)] * (find.accepted is False)


def is_searching(aircraft: MonitoredAircraft) -> bool:
    tasks = aircraft.receiver.all(TaskItem).values() if aircraft.receiver else ()
    return any(task.task == "search" and task.state in ("searching", "revisiting") for task in tasks)
