"""What the page shows of the landing site, and which site the Approve button then stands for."""

from dataclasses import dataclass

from payload.adapters.downlink.items import SITE_PICTURE_ID, PictureItem, SiteItem, SiteOfferItem, TaskItem
from payload.coordinates import Notation, write_position
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.wording import Line, Tone, duration

VERDICT_TONES = {"safe": Tone.GOOD, "provisional": Tone.WARNING}
AWAITING_APPROACH, AWAITING_SITE = ("landing", "approval"), ("landing", "site_approval")


@dataclass(frozen=True, slots=True)
class SiteDisplay:
    lines: tuple[Line, ...] = ()
    picture: PictureItem | None = None
    approval_wanted: bool = False
    approves: int | None = 0  # the site's number, or 0 for the approach. None while the site cannot be seen


def site_display(aircraft: MonitoredAircraft, now_s: float) -> SiteDisplay:
    if (receiver := aircraft.receiver) is None:
        return SiteDisplay()
    states = {(task.task, task.state) for task in receiver.all(TaskItem).values()}
    site, offer = receiver.one(SiteItem), receiver.one(SiteOfferItem)
    picture, lines = receiver.one(PictureItem, SITE_PICTURE_ID), []
    if site is not None:
        lines += [
            Line(f"Landing site: {site.verdict}", VERDICT_TONES.get(site.verdict, Tone.BAD)),
            Line(site.reason),
            Line(f"Checked {duration(receiver.age_s(site.made_s, now_s))} ago"),
        ]
    approves = None if AWAITING_SITE in states else 0
    if offer is not None:
        lines[:0] = [
            Line(f"Approve site {offer.number}? It is {offer.from_goal_m:.0f} m from the goal", Tone.WARNING),
            Line(write_position(offer.place_deg, Notation.DEGREES)),
        ]
        # The operator must never approve one site while looking at the picture of another.
        if picture is not None and picture.made_s != offer.made_s:
            picture = None
        if picture is not None or not offer.has_picture:
            approves = offer.number
        else:
            lines.append(Line("Its picture is on the way", Tone.WARNING))
    elif site is not None and picture is not None and picture.made_s != site.made_s:
        age = duration(receiver.age_s(picture.made_s, now_s))
        lines.append(Line(f"The picture is of another check, {age} ago", Tone.WARNING))
    return SiteDisplay(tuple(lines), picture, bool(states & {AWAITING_APPROACH, AWAITING_SITE}), approves)
