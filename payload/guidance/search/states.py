"""The states of a search, a watch and a mission upload, and every transition between them."""

from enum import Enum, auto


class SearchState(Enum):
    IDLE = "idle"
    SEARCHING = "searching"
    WATCHING = "watching"
    PLANNING = "planning the mission"
    UPLOADING = "uploading"
    PAUSED = "paused"
    ENDING = "ending"  # it repeats its last hold, in case a packet is lost


class SearchEvent(Enum):
    SEARCH = auto()
    WATCH = auto()
    MAKE_MISSION = auto()
    PLANNED = auto()
    PAUSE = auto()
    END = auto()  # finished, failed or aborted
    ENDED = auto()
    RELEASE = auto()


S, E = SearchState, SearchEvent
MAKING_MISSION = frozenset({S.PLANNING, S.UPLOADING})
UNDER_WAY = frozenset({S.SEARCHING, S.WATCHING}) | MAKING_MISSION

TRANSITIONS: dict[tuple[SearchState, SearchEvent], SearchState] = {
    # Orders. Only a pause or an abort interrupts the making of a mission.
    **{(state, E.SEARCH): S.SEARCHING for state in set(S) - MAKING_MISSION},
    **{(state, E.WATCH): S.WATCHING for state in set(S) - MAKING_MISSION},
    **{(state, E.MAKE_MISSION): S.PLANNING for state in set(S) - MAKING_MISSION},
    **{(state, E.PAUSE): S.PAUSED for state in UNDER_WAY},
    # The work itself.
    (S.PLANNING, E.PLANNED): S.UPLOADING,
    **{(state, E.END): S.ENDING for state in UNDER_WAY | {S.PAUSED}},
    (S.ENDING, E.ENDED): S.IDLE,
    **{(state, E.RELEASE): S.IDLE for state in S},
}

# What "resume" does after a pause. A pause cancels an upload, so that mission is made afresh instead.
RESUMES = {S.SEARCHING: E.SEARCH, S.WATCHING: E.WATCH}
