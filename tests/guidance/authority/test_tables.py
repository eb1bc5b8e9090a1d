"""The rules of flight, read off the two transition tables."""

import pytest

from payload.guidance.authority.states import (
    IN_TASK,
    PAYLOAD_STEERS,
    SOURCE_TRANSITIONS,
    TRANSITIONS,
    CommandEvent,
    InCommand,
    SourceEvent,
    SourceState,
)

C, E, S, V = InCommand, CommandEvent, SourceState, SourceEvent


def after(state, event):
    return (TRANSITIONS if isinstance(state, C) else SOURCE_TRANSITIONS).get((state, event), state)


@pytest.mark.parametrize("state", C)
def test_the_pilot_and_the_failsafes_win_in_every_state(state):
    assert after(state, E.OTHER_MODE) is C.PILOT
    assert after(state, E.FAILSAFE) is C.FAILSAFE
    asked_for_it = state in IN_TASK and state is not C.TASK
    assert (after(state, E.LAND_MODE) is C.PILOT) != asked_for_it


@pytest.mark.parametrize("state", C)
def test_another_station_or_a_bad_link_ends_the_steering(state):
    unheard = C.STATION_UNHEARD if state in (C.STATION, C.STATION_UNHEARD) else C.UNKNOWN
    assert after(state, E.LINK_BAD) is (C.CUT_OFF if state in PAYLOAD_STEERS | {C.CUT_OFF} else unheard)
    assert (after(state, E.FOREIGN_TARGET) is C.STATION) == (state in PAYLOAD_STEERS | {C.NOBODY, C.STATION})


@pytest.mark.parametrize("lost", [after(C.STATION, E.LINK_BAD), after(C.CUT_OFF, E.FOREIGN_TARGET)])
def test_another_stations_target_is_remembered_over_a_bad_link(lost):
    assert after(lost, E.GUIDED_MODE) is C.STATION


def test_only_an_order_starts_a_task_and_only_in_guided():
    entries = {(state, event) for state in set(C) - IN_TASK for event in E if after(state, event) in IN_TASK}
    assert entries == {(state, E.START) for state in (C.NOBODY, C.STATION, C.STOPPING)}


@pytest.mark.parametrize("state", sorted(IN_TASK, key=str))
def test_a_task_can_end_in_every_state(state):
    assert after(state, E.TASK_OVER) is (C.PILOT if state in (C.IN_LAND, C.LEAVING_LAND) else C.STOPPING)


@pytest.mark.parametrize("state", S)
def test_gps_can_be_had_from_every_state(state):
    assert after(state, V.FEED_LOST) is S.TO_GPS
    if state is not S.INHERITED:
        assert after(state, V.WANT_GPS) in (S.GPS, S.TO_GPS, S.SETTLING)


@pytest.mark.parametrize("state", [S.GPS, S.SETTLING, S.TO_GPS, S.INHERITED])
def test_vision_can_be_had_whenever_gps_fails(state):
    assert after(state, V.WANT_VISION) is (S.LEADING if state in (S.GPS, S.SETTLING) else S.TO_VISION)
