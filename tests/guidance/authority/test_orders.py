"""An order is obeyed only while it is current, and a pause or an abort always."""

import pytest

from payload.guidance.authority.states import InCommand
from payload.guidance.rc_switch import RcSwitch
from payload.guidance.supervisor import Supervisor, answer
from payload.records.requests import Cancel, CommandAnswer, StatusText
from payload.records.telemetry import ForeignTarget, OperatorCommand, Order, RcChannels, SystemStatus
from tests.guidance.authority.rig import STILL, Obedient, Rig, searching
from tests.guidance.situations import heartbeat, settings_for

BOOT_OFFSET_S = 40.0


def given(order, ago_s):
    return lambda t: OperatorCommand(t, order, given_boot_s=t - BOOT_OFFSET_S - ago_s)


def repeated(order):
    return lambda t: OperatorCommand(t, order, is_repeat=True)


@pytest.mark.parametrize(
    ("ago_s", "words"), [(0.1, "accepted"), (5.5, "accepted"), (7, "given 7 s ago"), (-2, "does not fit")]
)
def test_a_stamped_order_must_be_recent(ago_s, words):
    assert words in Rig().step(seconds=10).step(given(Order.SEARCH, ago_s)).texts


def test_a_stamp_means_nothing_without_the_autopilots_clock():
    rig = Rig()
    rig.clock.offset_s = None
    assert "does not fit" in rig.step(given(Order.SEARCH, 0)).texts
    assert rig.step(Order.SEARCH).accepted


@pytest.mark.parametrize(
    "since",
    [
        (Order.ABORT,),
        (Order.PAUSE,),
        ("LOITER", "GUIDED"),
        (Order.WATCH,),
        (lambda t: ForeignTarget(t, 47.0, 8.0, 470.0),),
    ],
)
@pytest.mark.parametrize("late", [given(Order.SEARCH, 2), repeated(Order.SEARCH)])
def test_an_order_that_was_overtaken_is_refused(since, late):
    rig = Rig().step(seconds=10).step(*since).step(seconds=1)
    assert not rig.step(late).accepted and "give it again" in rig.texts
    assert rig.step(seconds=5).step(late).accepted


def test_the_return_to_guided_and_a_tasks_start_overtake_nothing():
    rig = Rig().step("LOITER", seconds=10).step("GUIDED")
    assert rig.step(given(Order.SEARCH, 2)).accepted
    assert rig.step(given(Order.WATCH, 1)).accepted


def test_a_refused_order_overtakes_nothing():
    rig = Rig().step(seconds=10)
    rig.task.refuses = (Order.WATCH,)
    assert not rig.step(Order.WATCH).supervisor.is_steering
    assert rig.step(given(Order.SEARCH, 1)).accepted


@pytest.mark.parametrize("order", [given(Order.SEARCH, 2), repeated(Order.SEARCH)])
def test_an_order_from_before_this_run_is_refused(order):
    assert not Rig().step(order).accepted


def test_a_late_resume_does_not_end_a_pause():
    rig = searching().step(seconds=3).step(Order.PAUSE).step(given(Order.RESUME, 1))
    assert not rig.accepted and rig.task.orders == [Order.SEARCH, Order.PAUSE]
    assert rig.step(Order.RESUME).accepted and rig.supervisor.is_steering


def test_a_resume_is_no_new_start():
    rig = Rig().step(Order.LAND).step(lambda t: SystemStatus(t, 5.0), Order.RESUME)
    assert rig.accepted and rig.step("LOITER").texts.startswith("landing stopped")


@pytest.mark.parametrize("order", [Order.PAUSE, Order.ABORT])
def test_a_stop_needs_no_position_and_may_be_old(order):
    rig = searching().step(seconds=70)
    rig.located = False
    assert rig.step(given(order, 60)).accepted and rig.cancels[0]
    assert rig.task.orders[-1] is order


@pytest.mark.parametrize("order", [Order.PAUSE, Order.ABORT])
def test_a_stop_that_a_later_order_overtook_only_pauses(order):
    rig = searching().step(seconds=2)
    assert rig.step(given(order, 4)).accepted and rig.task.orders[-1] is Order.PAUSE
    assert ("only pauses" in rig.texts) == (order is Order.ABORT)
    assert "only pauses" not in rig.step("LOITER", "GUIDED", given(order, 4)).texts
    rig = searching()
    rig.clock.offset_s = None
    assert rig.step(given(order, 9)).task.orders[-1] is order


@pytest.mark.parametrize("order", [Order.PAUSE, Order.ABORT])
def test_a_task_that_will_not_stop_is_ended(order):
    rig = searching()
    rig.task.refuses = (order,)
    assert rig.step(order).accepted and not rig.supervisor.is_steering
    assert [move.velocity_ned_m_s for move in rig.sent()] == [STILL]


def test_an_abort_stops_a_copter_that_an_earlier_run_left_flying():
    rig = Rig().step(Order.ABORT)
    assert rig.accepted and rig.cancels == [True] and rig.state is InCommand.STOPPING
    assert rig.step(Order.ABORT).accepted
    assert not rig.step("AUTO", Order.ABORT).accepted and "no task is running" in rig.texts


def test_before_the_first_position_a_stop_works_and_a_start_does_not():
    supervisor = Supervisor(settings_for("copter"), {Order.SEARCH: Obedient()})
    orders = [OperatorCommand(1.0, order) for order in (Order.SEARCH, Order.ABORT)]
    switch = RcChannels(1.0, (1500,) * 8, 1.0)
    passed = supervisor.step_without_position(
        1.0, [heartbeat("copter", t_s=1.0), switch, *orders], False
    ).passed
    assert [each.accepted for each in passed if isinstance(each, CommandAnswer)] == [False, True]
    assert Cancel(1.0, True) in passed


def test_verdicts_are_not_the_supervisors():
    assert not Rig().step(Order.ACCEPT_TARGET).passed
    assert answer(OperatorCommand(0.0, Order.REJECT_TARGET, 2), None, 0.0)[1].text == "T2 rejected"


def test_a_text_that_accepts_an_order_can_be_overtaken_but_a_refusal_cannot():
    texts = Rig().step(Order.RESUME, Order.LAND).sent(StatusText)
    assert [bool(text.subject) for text in texts] == [False, True]


# The switch on the transmitter


def switch(pulse_us, others_us=1500, ago_s=0.0):
    return lambda t: RcChannels(t, (others_us,) * 6 + (pulse_us, others_us), t - BOOT_OFFSET_S - ago_s)


def test_the_switch_pauses_resumes_and_aborts_a_task_from_the_ground():
    rig = searching(rc_channel=7, rc_order="land")
    for pulse_us in (1000, 1500, 2000, 1000):
        rig.step(switch(pulse_us))
    assert rig.task.orders == [Order.SEARCH, Order.PAUSE, Order.RESUME, Order.ABORT]


def test_a_switch_whose_task_was_aborted_from_the_ground_starts_afresh():
    rig = Rig(rc_channel=7).step(switch(1000)).step(switch(2000)).step(Order.ABORT)
    assert rig.step(switch(1500)).step(switch(2000)).task.orders == [Order.SEARCH, Order.ABORT, Order.SEARCH]


def test_the_switch_starts_nothing_from_late_reports_or_without_a_signal():
    assert not Rig(rc_channel=7).step(switch(1000, ago_s=3)).step(switch(2000, ago_s=3)).task.orders
    rig = Rig(rc_channel=7).step(lambda t: SystemStatus(t, rc_lost=True), switch(1000)).step(switch(2000))
    assert not rig.task.orders


@pytest.mark.parametrize("has_clock", [True, False])
def test_the_switch_works_without_a_time(has_clock):
    rig = Rig(rc_channel=7)
    rig.clock.offset_s = BOOT_OFFSET_S if has_clock else None
    for pulse_us in (1000, 2000):
        rig.step(lambda t, us=pulse_us: RcChannels(t, (1500,) * 6 + (us,), None if has_clock else t))
    assert rig.task.orders == [Order.SEARCH]


def heard(*reports, running=False):
    """Each report is a time, the sticks' and other channels' pulses, and the switch's pulse."""
    rc_switch = RcSwitch(settings_for("copter", rc_channel=7).guidance)
    commands = [
        rc_switch.hear(RcChannels(max(t_s, 0.0), (*others, pulse_us), t_s), running)
        for t_s, others, pulse_us in reports
    ]
    return [command.order for command in commands if command]


CENTRED, THROTTLE_CUT = (1500,) * 6, (1500, 1500, 900, 1500, 1500, 1500)


@pytest.mark.parametrize(
    "dropout", [((874,) * 6, 874), ((1000,) * 6, 1000), (THROTTLE_CUT, 1000), ((0,) * 6, 0), (CENTRED, 0)]
)
def test_a_receiver_that_regains_its_signal_starts_nothing(dropout):
    assert heard((1.0, CENTRED, 2000), (1.2, *dropout), (1.4, CENTRED, 2000), (1.6, CENTRED, 2000)) == []


def test_nor_does_a_move_that_was_not_seen_or_a_repeated_report():
    assert heard((1.0, CENTRED, 1000), (2.5, CENTRED, 2000)) == []
    assert heard((1.0, CENTRED, 1000), (1.2, CENTRED, 0), (1.4, CENTRED, 2000)) == []
    assert heard((1.0, CENTRED, 2000), (-5.0, CENTRED, 1000), (1.2, CENTRED, 2000), running=True) == []


def test_a_hand_may_move_one_stick_with_the_switch():
    assert heard((1.0, CENTRED, 1000), (1.2, (1900, *CENTRED[1:]), 2000)) == [Order.SEARCH]


def test_a_move_down_during_a_dropout_still_stops_but_the_dropout_itself_does_not():
    lost = (1.2, (874,) * 6, 874)
    assert heard((1.0, CENTRED, 2000), lost, (1.4, CENTRED, 2000), running=True) == []
    assert heard((1.0, CENTRED, 2000), lost, (4.0, CENTRED, 1000), running=True) == [Order.ABORT]


@pytest.mark.parametrize("failsafe", [(1000,) * 6, THROTTLE_CUT])
def test_a_receiver_whose_failsafe_looks_like_an_abort_only_pauses(failsafe):
    dropout = [(t_s, failsafe, 1000) for t_s in (1.2, 1.4, 1.6)]
    assert heard((1.0, CENTRED, 2000), *dropout, (1.8, CENTRED, 2000), running=True) == [Order.PAUSE]
    assert heard((1.0, CENTRED, 1500), *dropout, (1.8, CENTRED, 1500), running=True) == []


def test_a_pilot_who_aborts_with_both_sticks_thrown_is_obeyed_at_the_next_report():
    thrown = [(1.2, (1900, 1100, *CENTRED[2:]), 1000), (1.4, (1901, 1100, *CENTRED[2:]), 1000)]
    assert heard((1.0, CENTRED, 2000), *thrown, running=True) == [Order.PAUSE, Order.ABORT]


def test_after_a_dropout_the_switch_is_read_where_it_really_is():
    reports = (1.0, CENTRED, 1000), (1.2, (2000,) * 6, 2000), (1.4, CENTRED, 1000), (1.6, CENTRED, 1500)
    assert heard(*reports, running=True) == [Order.ABORT, Order.PAUSE]
