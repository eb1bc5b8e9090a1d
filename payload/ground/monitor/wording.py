"""What the page says about an aircraft."""

import math
from dataclasses import dataclass
from enum import Enum

from payload.adapters.downlink.items import ProblemsItem, TaskItem
from payload.ground.monitor.aircraft import Found, MonitoredAircraft
from payload.ground.monitor.orders import TRIES, OrderStatus, PendingOrder
from payload.ground.task_words import figure_words, state_words
from payload.records.telemetry import Order

LOST_S = 4.0  # of silence. A poor radio can lose three heartbeats in a row
PAYLOAD_LOST_S = 6.0
ORDER_NAMES = {Order.ACCEPT_TARGET: "Accept", Order.REJECT_TARGET: "Reject"}


class Tone(Enum):
    PLAIN = "plain"
    GOOD = "good"
    WARNING = "warning"
    BAD = "bad"


@dataclass(frozen=True, slots=True)
class Line:
    text: str
    tone: Tone = Tone.PLAIN


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _joined(facts: list[str]) -> str:
    """A line may break between them, but not between a number and its unit."""
    return " · ".join(fact.replace(" ", "\N{NO-BREAK SPACE}") for fact in facts if fact)


def is_lost(aircraft: MonitoredAircraft, now_s: float) -> bool:
    return now_s - aircraft.heard_s > LOST_S


def status_age_s(aircraft: MonitoredAircraft, now_s: float) -> float:
    status = aircraft.status
    return aircraft.receiver.age_s(status.made_s, now_s) if status and aircraft.receiver else math.inf


def alarm(aircraft: MonitoredAircraft, now_s: float) -> Line | None:
    """The most serious reason not to trust what the page shows about this aircraft."""
    name, status = aircraft.name, aircraft.status
    if is_lost(aircraft, now_s) and not (aircraft.fault and aircraft.heard_s == -math.inf):
        silence = duration(now_s - aircraft.heard_s)
        if aircraft.excused_s > aircraft.heard_s:
            return Line(f"{name} is switched off: silent for {silence}", Tone.WARNING)
        return Line(f"LINK LOST: nothing from {name} for {silence}", Tone.BAD)
    if aircraft.fault:
        return Line(f"{name}: {aircraft.fault}", Tone.BAD)
    if status is None:
        return Line(f"{name}: no data from its payload yet", Tone.WARNING)
    if now_s - aircraft.payload_s > PAYLOAD_LOST_S:
        silence = duration(now_s - aircraft.payload_s)
        return Line(f"PAYLOAD SILENT: only the autopilot of {name} is heard, for {silence}", Tone.BAD)
    if (age_s := status_age_s(aircraft, now_s)) > PAYLOAD_LOST_S:
        return Line(f"{name}: the payload's data is {duration(age_s)} old", Tone.BAD)
    if not status.hears_monitor:
        return Line(f"{name}: its payload does not hear the monitor (one-way link, or signing)", Tone.WARNING)
    return None


def flight(aircraft: MonitoredAircraft) -> str:
    parts = []
    if beat := aircraft.heartbeat:
        parts += [beat.mode, "armed" if beat.armed else "disarmed"]
    if position := aircraft.position:
        speed_m_s = math.hypot(*position.velocity_ned_m_s[:2])
        parts += [f"{position.alt_above_home_m:.0f} m above home", f"{speed_m_s:.0f} m/s"]
    return _joined(parts) or "Nothing from the autopilot"


def health(aircraft: MonitoredAircraft, now_s: float) -> list[Line]:
    position_s = aircraft.position.received_s if aircraft.position else -math.inf
    lines = [
        _age("Position", now_s - position_s, LOST_S),
        _age("Payload", status_age_s(aircraft, now_s), 0.0 if is_lost(aircraft, now_s) else PAYLOAD_LOST_S),
    ]
    if (status := aircraft.status) is None or aircraft.receiver is None:
        return lines
    figures = (
        ("Camera {:.0f} fps", status.camera_fps),
        ("Loop {:.0f} Hz", status.loop_hz),
        ("Telemetry delay {:.2f} s", status.data_age_s),
        ("{:.0f} °C", status.temperature_c),
        ("Disk {:.1f} GB", status.disk_free_gb),
    )
    lines += [Line(form.format(value)) for form, value in figures if value is not None]
    problems = aircraft.receiver.one(ProblemsItem)
    lines += [Line(text, Tone.BAD) for text in (problems.texts if problems else ())]
    return lines + [Line(f"{count} {what}", Tone.WARNING) for what, count in aircraft.counts.items()]


def _age(what: str, age_s: float, limit_s: float) -> Line:
    if age_s == math.inf:
        return Line(f"{what}: none", Tone.WARNING)
    return Line(f"{what} {duration(age_s)} old", Tone.BAD if age_s > limit_s else Tone.GOOD)


def task(state: TaskItem) -> str:
    heading = f"{state.task.capitalize()}: {state_words(state.task, state.state)}"
    return " · ".join(filter(None, [heading, _joined(figure_words(state.figures))]))


def answer(ticket: PendingOrder, now_s: float) -> Line:
    name = ORDER_NAMES.get(ticket.order, ticket.order.name.capitalize())
    if ticket.target_id:
        name += f" site {ticket.target_id}" if ticket.order is Order.APPROVE else f" T{ticket.target_id}"
    ago = f"{duration(now_s - ticket.given_s)} ago"
    match ticket.fate:
        case OrderStatus.ACCEPTED:
            return Line(f"{name}: accepted, {ago}", Tone.GOOD)
        case OrderStatus.REFUSED:
            return Line(f"{name}: REFUSED, {ticket.reason or 'for a reason not received'} ({ago})", Tone.BAD)
        case OrderStatus.UNANSWERED:
            return Line(f"{name}: NO ANSWER. It may or may not have arrived ({ago})", Tone.BAD)
    return Line(f"{name}: sending, try {max(ticket.tries, 1)} of {TRIES}", Tone.WARNING)


def find_title(aircraft: MonitoredAircraft, found: Found, several: bool) -> str:
    return f"{aircraft.system_id}/T{found.id}" if several else f"T{found.id}"


def find_facts(found: Found, now_s: float) -> str:
    find = found.find
    facts = [f"±{find.ellipse.major_m:.1f} m (95%)", f"{find.size_m:.1f} m across", f"seen {find.sightings}×"]
    facts.append(f"last {duration(now_s - found.seen_s)} ago")
    if any(find.velocity_ne_m_s):
        north, east = find.velocity_ne_m_s
        bearing_deg = round(math.degrees(math.atan2(east, north))) % 360
        facts.append(f"moving {math.hypot(north, east):.1f} m/s to {bearing_deg:03d}°")
    return _joined(facts)
