import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from payload.guidance.rc_switch import RcSwitch
from payload.guidance.supervisor import Supervisor
from payload.records.requests import CommandAnswer, GoTo, Move, StatusText, Steering, Turn
from payload.records.step import TaskStatus
from payload.records.telemetry import OperatorCommand, Order, RcChannels, RequestOutcome
from tests.guidance.situations import heartbeat, settings_for, situation


class Eager:
    """A task that asks to steer at every step, even when it has been told to stop."""

    active = may_fly_low = False
    status = TaskStatus("eager", "any")

    def __init__(self, request=lambda now_s: Move(now_s, (1.0, 0.0, 0.0))):
        self._request = request

    def obey(self, command, situation):
        self.active = command.order is not Order.ABORT

    def step(self, situation):
        return [self._request(situation.now_s)]

    def release(self, reason, situation):
        self.active = False
        return self.step(situation)


class Cockpit:
    def __init__(self, kind="copter", tasks=None, on_error=None, **guidance):
        self.kind, self.mode, self.now_s, self.vehicle = kind, "LOITER", 0.0, {}
        self.supervisor = Supervisor(
            settings_for(kind, **guidance), tasks or {Order.SEARCH: Eager()}, on_error
        )

    def step(self, *events, elapsed_s=0.1):
        """A string is a heartbeat in that mode."""
        self.now_s += elapsed_s
        telemetry = []
        for event in events:
            if isinstance(event, str):
                self.mode, event = event, heartbeat(self.kind, event, self.now_s)
            telemetry.append(OperatorCommand(self.now_s, event) if isinstance(event, Order) else event)
        beat = heartbeat(self.kind, self.mode)
        return self.supervisor.step(
            situation(self.kind, self.now_s, telemetry, heartbeat=beat, **self.vehicle)
        ).passed


def of_kind(kind, requests):
    return [request for request in requests if isinstance(request, kind)]


EVENTS = st.sampled_from(
    ["GUIDED", "GUIDED", "LOITER", "RTL", "LAND", Order.SEARCH, Order.SEARCH, Order.ABORT]
)


@settings(max_examples=150)
@given(st.lists(st.lists(EVENTS, max_size=3), max_size=12))
def test_it_steers_only_from_an_order_in_guided_until_the_mode_changes(steps):
    cockpit, guided, ordered = Cockpit(), False, False
    for events in steps:
        for event in events:
            guided = event == "GUIDED" if isinstance(event, str) else guided
            ordered = guided and event is not Order.ABORT and (ordered or event is Order.SEARCH)
        assert bool(of_kind(Steering, cockpit.step(*events))) == ordered


@pytest.mark.parametrize(
    ("cockpit", "events", "words"),
    [
        (lambda: Cockpit(enabled=False), ("GUIDED", Order.SEARCH), "guidance.enabled"),
        (Cockpit, ("AUTO", Order.SEARCH), "switch to GUIDED"),
        (Cockpit, ("GUIDED", Order.LAND), "settings"),
        (Cockpit, ("GUIDED", Order.RESUME), "no task"),
        (
            lambda: Cockpit(tasks={Order.SEARCH: Eager(), Order.LAND: Eager()}),
            ("GUIDED", Order.SEARCH, Order.LAND),
            "abort it first",
        ),
    ],
)
def test_a_refused_order_is_answered_with_the_reason(cockpit, events, words):
    requests = cockpit().step(*events)
    assert not of_kind(CommandAnswer, requests)[-1].accepted
    assert words in of_kind(StatusText, requests)[-1].text


def test_a_silent_autopilot_ends_the_task_for_good():
    cockpit = Cockpit()
    assert of_kind(Steering, cockpit.step("GUIDED", Order.SEARCH))
    assert "silent" in of_kind(StatusText, cockpit.step(elapsed_s=4))[0].text
    assert not of_kind(Steering, cockpit.step("GUIDED"))


def test_a_plane_whose_steering_is_refused_is_left_circling_inside_the_fence():
    cockpit = Cockpit("plane", {Order.SEARCH: Eager(lambda now_s: Turn(now_s, 0.0, 0.3, 15.0, 480.0))})
    cockpit.vehicle = {"position_ned_m": (480.0, -200.0, -480.0)}
    requests = cockpit.step("GUIDED", Order.SEARCH)
    for _ in range(40):
        requests += cockpit.step("GUIDED")
    [circle] = of_kind(Steering, requests)
    assert isinstance(circle, GoTo)
    assert (circle.lat_deg - 47) * 111_200 + circle.radius_m < 500


def test_a_request_that_keeps_failing_is_reported_once():
    cockpit, failed = Cockpit(), RequestOutcome(0.0, "GoTo", False, "denied")
    assert [text.text for text in of_kind(StatusText, cockpit.step(failed, failed))] == [
        "GoTo failed: denied"
    ]


@pytest.mark.parametrize(
    ("pulses_us", "orders"),
    [
        ([1900, 1900], []),
        ([1000, 1500, 1900, 1500, 1900, 1000], [Order.LAND, Order.PAUSE, Order.RESUME, Order.ABORT]),
        ([1500, 0, 1900], []),
        ([1500, 1900, 1700, 1760, 1740], [Order.LAND]),
    ],
)
def test_the_rc_switch_acts_on_movements_only(pulses_us, orders):
    switch = RcSwitch(settings_for("copter", rc_channel=5, rc_order="land").guidance)
    heard = [switch.hear(RcChannels(0.0, (1500,) * 4 + (pulse_us,))) for pulse_us in pulses_us]
    assert [command.order for command in heard if command] == orders


@pytest.mark.parametrize(("low_age_s", "starts"), [(0.2, True), (0.8, False), (600.0, False)])
def test_an_old_report_of_the_rc_switch_does_not_make_a_held_one_seem_moved(low_age_s, starts):
    switch = RcSwitch(settings_for("copter", rc_channel=5, rc_order="land").guidance)
    switch.hear(RcChannels(0.0, (1500,) * 4 + (1000,), boot_s=900.0 - low_age_s))
    assert (switch.hear(RcChannels(0.1, (1500,) * 4 + (2000,), boot_s=900.0)) is not None) == starts
