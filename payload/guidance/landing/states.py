"""The landing's states, and every transition between them."""

from dataclasses import dataclass
from enum import Enum, auto


class LandingState(Enum):
    """The value is what the operator is told on entering it."""

    IDLE = "idle"
    WAIT_ARMED = "waiting for the pilot to arm"
    TAKE_OFF = "taking off"
    ROUTE = "flying the route"
    APPROVAL = "waiting for approval"
    SPIRAL = "spiralling down"
    ALIGN = "turning into the wind"
    LOOK = "looking for a site"
    SURVEY = "moving the survey on"
    HANDOVER = "switching to vision"
    SITE_APPROVAL = "waiting for the site's approval"
    GLIDE = "descending"
    CHECK = "checking the site"
    FINAL = "site is safe, going down"
    TOUCHDOWN = "touching down"
    LANDED = "landed"
    HOLD = "holding, tracking lost"
    GIVE_WAY = "waiting for the site to clear"
    CLIMB_BACK = "climbing to look again"
    PAUSED = "paused"
    RETREAT = "climbing back"
    REGAIN_GPS = "waiting for GPS"
    RALLY = "flying to the rally point"
    ABORTED = "abort complete"
    STOPPED = "stopped"


class LandingEvent(Enum):
    BEGIN_ON_GROUND = auto()
    BEGIN = auto()
    DONE = auto()  # the state has done its job
    NO_SITE = auto()
    COMMIT = auto()
    INTRUSION = auto()  # something has entered the site, or is heading in
    BLIND = auto()
    GPS_LOST = auto()
    PAUSE = auto()
    ABORT = auto()
    STOP = auto()  # an abort that has nothing to climb away from
    RELEASE = auto()


@dataclass(frozen=True, slots=True)
class Exit:
    event: LandingEvent
    reason: str = ""  # for the operator, when it is not the usual course
    is_warning: bool = False


S = LandingState
AT_REST = frozenset({S.IDLE, S.LANDED, S.ABORTED, S.STOPPED})
ON_THE_WAY = frozenset({S.TAKE_OFF, S.ROUTE, S.APPROVAL, S.SPIRAL, S.ALIGN, S.LOOK, S.SURVEY, S.CLIMB_BACK})
OVER_SITE = frozenset({S.HANDOVER, S.SITE_APPROVAL, S.GLIDE, S.CHECK, S.FINAL, S.HOLD, S.GIVE_WAY})
WATCHING = OVER_SITE | {S.TOUCHDOWN}
ABORTING = frozenset({S.RETREAT, S.REGAIN_GPS, S.RALLY})
LAUNCHING = frozenset({S.WAIT_ARMED, S.TAKE_OFF})
STOPS_AT_ONCE = LAUNCHING | {S.REGAIN_GPS, S.RALLY}  # when the operator aborts
KEEPS_CLEARANCE = AT_REST | {S.ROUTE, S.APPROVAL, S.RALLY}

TRANSITIONS: dict[tuple[LandingState, LandingEvent], LandingState] = {
    **{(state, LandingEvent.BEGIN_ON_GROUND): S.WAIT_ARMED for state in AT_REST},
    **{(state, LandingEvent.BEGIN): S.ROUTE for state in AT_REST},
    # The way down.
    (S.WAIT_ARMED, LandingEvent.DONE): S.TAKE_OFF,
    (S.TAKE_OFF, LandingEvent.DONE): S.ROUTE,
    (S.ROUTE, LandingEvent.DONE): S.APPROVAL,
    (S.ROUTE, LandingEvent.GPS_LOST): S.APPROVAL,
    (S.APPROVAL, LandingEvent.DONE): S.SPIRAL,
    (S.SPIRAL, LandingEvent.DONE): S.ALIGN,
    (S.ALIGN, LandingEvent.DONE): S.LOOK,
    (S.LOOK, LandingEvent.NO_SITE): S.SURVEY,
    (S.SURVEY, LandingEvent.DONE): S.LOOK,
    (S.LOOK, LandingEvent.DONE): S.HANDOVER,
    (S.HANDOVER, LandingEvent.DONE): S.SITE_APPROVAL,
    (S.SITE_APPROVAL, LandingEvent.DONE): S.GLIDE,
    (S.GLIDE, LandingEvent.DONE): S.CHECK,
    (S.CHECK, LandingEvent.DONE): S.SITE_APPROVAL,
    (S.CHECK, LandingEvent.COMMIT): S.FINAL,
    (S.FINAL, LandingEvent.DONE): S.TOUCHDOWN,
    (S.TOUCHDOWN, LandingEvent.DONE): S.LANDED,
    # Setbacks.
    **{(state, LandingEvent.NO_SITE): S.CLIMB_BACK for state in WATCHING},
    (S.CLIMB_BACK, LandingEvent.DONE): S.LOOK,
    **{(state, LandingEvent.INTRUSION): S.GIVE_WAY for state in WATCHING - {S.GIVE_WAY}},
    (S.GIVE_WAY, LandingEvent.DONE): S.HANDOVER,
    # A person who fills the view blinds the tracker, and that must not stop the climb away from them.
    **{(state, LandingEvent.BLIND): S.HOLD for state in OVER_SITE - {S.HOLD, S.GIVE_WAY}},
    (S.HOLD, LandingEvent.DONE): S.HANDOVER,
    # The way out.
    **{(state, LandingEvent.ABORT): S.RETREAT for state in ON_THE_WAY | OVER_SITE | {S.PAUSED, S.TOUCHDOWN}},
    **{(state, LandingEvent.ABORT): S.ABORTED for state in LAUNCHING},
    **{(state, LandingEvent.STOP): S.ABORTED for state in STOPS_AT_ONCE | {S.PAUSED}},
    (S.RETREAT, LandingEvent.DONE): S.REGAIN_GPS,
    (S.RETREAT, LandingEvent.ABORT): S.REGAIN_GPS,
    (S.REGAIN_GPS, LandingEvent.DONE): S.RALLY,
    (S.RALLY, LandingEvent.GPS_LOST): S.REGAIN_GPS,
    (S.RALLY, LandingEvent.DONE): S.ABORTED,
    **{(state, LandingEvent.PAUSE): S.PAUSED for state in set(LandingState) - AT_REST - {S.PAUSED}},
    **{(state, LandingEvent.RELEASE): S.STOPPED for state in set(LandingState) - AT_REST},
}


def resumed(paused_in: LandingState) -> LandingState:
    """The ground may have changed during a pause, so a site is checked again."""
    return S.HANDOVER if paused_in in OVER_SITE | {S.TOUCHDOWN} else paused_in
