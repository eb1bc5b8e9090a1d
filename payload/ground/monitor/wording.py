"""What the page says about an aircraft."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from payload.adapters.downlink.items import ProblemsItem, TaskItem
from payload.ground.monitor.aircraft import Found, MonitoredAircraft
from payload.ground.monitor.orders import TRIES, OrderStatus, PendingOrder
from payload.ground.task_words import figure_words, state_words
from payload.records.targets import find_name
from payload.records.telemetry import Order

LOST_S = 4.0  # of silence. A poor radio can lose three heartbeats in a row
PAYLOAD_LOST_S = 6.0
SLOW_STREAM_LOST_S = 15.0  # battery and GPS come about once a second
NEAR_RESERVE_PERCENT, USUAL_RESERVE_PERCENT = 10.0, 20.0
FIX_NAMES = {2: "2D only", 3: "3D", 4: "DGPS", 5: "RTK float", 6: "RTK fixed", 7: "static", 8: "PPP"}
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


def sentence(words: str) -> str:
    return words[:1].upper() + words[1:]


def utc_s(monitor_s: float, now_s: float) -> float:
    """A time on the monitor's clock, by this computer's calendar."""
    return time.time() - now_s + monitor_s


def clock(monitor_s: float, now_s: float) -> str:
    """Local time, with the date unless it is today."""
    then = time.localtime(max(utc_s(monitor_s, now_s), 0))
    return time.strftime("%H:%M:%S" if then[:3] == time.localtime()[:3] else "%d %b %H:%M", then)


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
    if aircraft.is_only_saved:
        return Line(f"{name} has not been heard yet: this is what was saved earlier", Tone.WARNING)
    if is_lost(aircraft, now_s) and aircraft.heard_s > -math.inf:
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
    if aircraft.is_only_saved:
        return "Not heard since the monitor started"
    parts = []
    if beat := aircraft.heartbeat:
        parts += [beat.mode, "armed" if beat.armed else "disarmed"]
    if position := aircraft.position:
        speed_m_s = math.hypot(*position.velocity_ned_m_s[:2])
        parts += [f"{position.alt_above_home_m:.0f} m above home", f"{speed_m_s:.0f} m/s"]
    return _joined(parts) or "Nothing from the autopilot"


def battery_and_gps(aircraft: MonitoredAircraft, now_s: float) -> list[Line]:
    battery, gps = aircraft.battery, aircraft.gps
    lines = [Line("Battery ?", Tone.WARNING), Line("GPS ?", Tone.WARNING)]
    if battery and (percent := battery.battery_percent) is not None:
        reserve = aircraft.task.battery_reserve_percent if aircraft.task else None
        spare = percent - (USUAL_RESERVE_PERCENT if reserve is None else reserve)
        tone = Tone.BAD if spare <= 0 else Tone.WARNING if spare <= NEAR_RESERVE_PERCENT else Tone.GOOD
        lines[0] = _dated(Line(f"Battery {percent:.0f}%", tone), now_s - battery.received_s)
    if gps:
        words = f"GPS {FIX_NAMES.get(gps.fix_type, 'no fix')}"
        words += f", {gps.satellites} sats" if 0 < gps.satellites < 255 else ""
        lines[1] = _dated(Line(words, Tone.GOOD if gps.has_fix else Tone.BAD), now_s - gps.received_s)
    return lines


def _dated(line: Line, age_s: float) -> Line:
    if age_s <= SLOW_STREAM_LOST_S:
        return line
    return Line(f"{line.text}, {duration(age_s)} ago", Tone.BAD if line.tone is Tone.BAD else Tone.WARNING)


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
    return find_name(found.id, aircraft.system_id if several else None)


def find_titles(finds: Sequence[tuple[MonitoredAircraft, Found]], several: bool) -> list[str]:
    """A payload that starts afresh counts from 1 again. The older of two namesakes is then marked."""
    titles = [find_title(aircraft, found, several) for aircraft, found in finds]
    is_shared, uses = {title: count > 1 for title, count in Counter(titles).items()}, Counter[str]()
    for index, (_, found) in sorted(enumerate(finds), key=lambda pair: pair[1][1].seen_s):
        if found.is_earlier and is_shared[title := titles[index]]:
            uses[title] += 1
            titles[index] = f"{title}-old{uses[title] if uses[title] > 1 else ''}"
    return titles


def find_facts(found: Found, now_s: float) -> str:
    find = found.find
    size = f"{find.size_m:.1f} m across" if find.size_m else ""  # a tapped point has none
    facts = [f"±{find.ellipse.major_m:.1f} m (95%)", size, f"seen {find.sightings}×"]
    facts.append(f"last {duration(now_s - found.seen_s)} ago")
    if any(find.velocity_ne_m_s):
        north, east = find.velocity_ne_m_s
        bearing_deg = round(math.degrees(math.atan2(east, north))) % 360
        facts.append(f"moving {math.hypot(north, east):.1f} m/s to {bearing_deg:03d}°")
    return _joined(facts)
