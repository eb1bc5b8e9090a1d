"""Who is in command, which position source is selected, and every transition of both.

An event that a table does not list for a state changes nothing.
"""

from enum import Enum, auto


class InCommand(Enum):
    UNKNOWN = "the link cannot be trusted"
    PILOT = "the aircraft is in a mode that the payload does not steer in"
    FAILSAFE = "the autopilot reports a failsafe or a fence breach"
    STATION = "the autopilot follows another ground station's target"
    NOBODY = "the aircraft waits in GUIDED or OFFBOARD"
    TASK = "a task steers"
    LAND_ASKED = "a task has asked for the autopilot's LAND mode"
    LAND_WITHDRAWN = "the task no longer wants LAND, but its request may still arrive"
    IN_LAND = "the autopilot is in LAND for a task"
    LEAVING_LAND = "the payload is leaving the LAND mode that it selected"
    STOPPING = "no task runs, and the payload is stopping the aircraft"
    CUT_OFF = "the link failed while the payload was steering"
    STATION_UNHEARD = "the link failed while the autopilot followed another ground station's target"


class CommandEvent(Enum):
    # What the autopilot reports. The first of these five that is true is the event.
    LINK_BAD = auto()
    FAILSAFE = auto()
    GUIDED_MODE = auto()
    LAND_MODE = auto()
    OTHER_MODE = auto()
    FOREIGN_TARGET = auto()
    # What the operator orders.
    START = auto()
    STOP = auto()  # pause or abort, with no task running
    # What a task does.
    ASK_LAND = auto()
    GO_AROUND = auto()  # it steers again after it asked to land
    TASK_OVER = auto()
    DONE = auto()  # the state has done its job, or has run out of time


C, E = InCommand, CommandEvent
IN_TASK = frozenset({C.TASK, C.LAND_ASKED, C.LAND_WITHDRAWN, C.IN_LAND, C.LEAVING_LAND})
PAYLOAD_STEERS = IN_TASK | {C.STOPPING}

TRANSITIONS: dict[tuple[InCommand, CommandEvent], InCommand] = {
    # The pilot, the failsafes and other ground stations always win.
    **{(state, E.OTHER_MODE): C.PILOT for state in C},
    **{(state, E.LAND_MODE): C.PILOT for state in set(C) - IN_TASK | {C.TASK}},
    **{(state, E.FAILSAFE): C.FAILSAFE for state in C},
    **{(state, E.FOREIGN_TARGET): C.STATION for state in PAYLOAD_STEERS | {C.NOBODY}},
    (C.IN_LAND, E.GUIDED_MODE): C.NOBODY,
    # When they let go, nothing resumes.
    (C.PILOT, E.GUIDED_MODE): C.NOBODY,
    (C.FAILSAFE, E.GUIDED_MODE): C.NOBODY,
    # A bad link ends a task. Its last target is cancelled when the link is back.
    **{(state, E.LINK_BAD): C.CUT_OFF for state in PAYLOAD_STEERS},
    **{(state, E.LINK_BAD): C.UNKNOWN for state in (C.PILOT, C.FAILSAFE, C.NOBODY)},
    (C.UNKNOWN, E.GUIDED_MODE): C.NOBODY,
    (C.CUT_OFF, E.GUIDED_MODE): C.STOPPING,
    # Another station's target outlasts the link, so a later abort must not cancel it.
    (C.STATION, E.LINK_BAD): C.STATION_UNHEARD,
    (C.CUT_OFF, E.FOREIGN_TARGET): C.STATION_UNHEARD,
    (C.STATION_UNHEARD, E.GUIDED_MODE): C.STATION,
    # Only an order starts a task.
    **{(state, E.START): C.TASK for state in (C.NOBODY, C.STATION, C.STOPPING)},
    **{(state, E.TASK_OVER): C.STOPPING for state in (C.TASK, C.LAND_ASKED, C.LAND_WITHDRAWN)},
    (C.NOBODY, E.STOP): C.STOPPING,
    (C.STOPPING, E.DONE): C.NOBODY,
    # The touchdown, in the autopilot's own mode.
    (C.TASK, E.ASK_LAND): C.LAND_ASKED,
    (C.LAND_ASKED, E.LAND_MODE): C.IN_LAND,
    (C.IN_LAND, E.TASK_OVER): C.PILOT,
    # The way back from it.
    (C.LAND_ASKED, E.GO_AROUND): C.LAND_WITHDRAWN,
    (C.LAND_WITHDRAWN, E.LAND_MODE): C.LEAVING_LAND,
    (C.LAND_WITHDRAWN, E.DONE): C.TASK,
    (C.IN_LAND, E.GO_AROUND): C.LEAVING_LAND,
    (C.LEAVING_LAND, E.GUIDED_MODE): C.TASK,
    (C.LEAVING_LAND, E.DONE): C.PILOT,
    (C.LEAVING_LAND, E.TASK_OVER): C.PILOT,
}


class SourceState(Enum):
    GPS = "the autopilot navigates by GPS"
    LEADING = "vision positions flow, so that the estimator already hears them at the switch"
    TO_VISION = "the switch to vision awaits its answer"
    PROVING = "the switch was accepted, and the estimator must be seen to fuse vision"
    VISION = "the autopilot navigates by vision"
    FAILED = "vision failed, and may still be selected"
    TO_GPS = "the switch to GPS is repeated until it is accepted"
    SETTLING = "GPS is selected, and vision flows until the estimator is healthy"
    INHERITED = "an earlier run left vision selected"


class SourceEvent(Enum):
    WANT_VISION = auto()
    WANT_GPS = auto()
    TASK_OVER = auto()
    FEED_LOST = auto()  # nothing can send vision positions any more
    FEED_RESUMED = auto()
    LEFT_ON_VISION = auto()
    ACCEPTED = auto()
    DONE = auto()
    FAILED = auto()


S, V = SourceState, SourceEvent
WANTS_VISION = frozenset({S.LEADING, S.TO_VISION, S.PROVING, S.VISION, S.FAILED})

SOURCE_TRANSITIONS: dict[tuple[SourceState, SourceEvent], SourceState] = {
    # To vision.
    **{(state, V.WANT_VISION): S.LEADING for state in (S.GPS, S.SETTLING)},
    **{(state, V.WANT_VISION): S.TO_VISION for state in (S.TO_GPS, S.INHERITED)},
    (S.LEADING, V.DONE): S.TO_VISION,
    (S.TO_VISION, V.ACCEPTED): S.PROVING,
    (S.PROVING, V.DONE): S.VISION,
    **{(state, V.FAILED): S.FAILED for state in (S.TO_VISION, S.PROVING, S.VISION)},
    # Back to GPS. While LEADING nothing has been switched yet.
    (S.LEADING, V.WANT_GPS): S.GPS,
    (S.LEADING, V.TASK_OVER): S.GPS,
    **{(state, V.WANT_GPS): S.TO_GPS for state in WANTS_VISION - {S.LEADING}},
    **{(state, V.FEED_LOST): S.TO_GPS for state in S},
    (S.TO_GPS, V.ACCEPTED): S.SETTLING,
    (S.SETTLING, V.DONE): S.GPS,
    # After a restart of the payload.
    (S.GPS, V.LEFT_ON_VISION): S.INHERITED,
    (S.INHERITED, V.FEED_RESUMED): S.PROVING,
}
