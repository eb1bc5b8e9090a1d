import pytest
from payload.guidance.hand_back import HandBack

from payload.records.requests import (
    CommandAnswer,
    GoTo,
    Move,
    PositionSource,
    SelectPositionSource,
    StatusText,
    Steering,
    Turn,
    VisionPosition,
)
from payload.records.telemetry import Order, RequestOutcome
from tests.guidance.situations import heartbeat, situation
from tests.guidance.test_supervisor import Cockpit, Eager, of_kind

ZERO = (0.0, 0.0, 0.0)


class Brittle(Eager):
    """Raises in the methods that are named in `broken`."""

    broken = ()

    def obey(self, command, situation):
        super().obey(command, situation)
        assert "obey" not in self.broken

    def step(self, situation):
        assert "step" not in self.broken
        return super().step(situation)

    def release(self, reason, situation):
        assert "release" not in self.broken
        self.active = False
        return []


def turning(now_s):
    return Turn(now_s, 0.0, 0.3, 15.0, 480.0)


def feeding(now_s):
    return VisionPosition(now_s, ZERO, (0.1, 0.1, 0.1), ZERO, 0)


@pytest.mark.parametrize("broken", [("step",), ("step", "release"), ("obey",), ("obey", "release")])
def test_a_plane_whose_task_raises_is_left_circling_and_nothing_resumes(broken):
    task, errors = Brittle(turning), []
    cockpit = Cockpit("plane", {Order.SEARCH: task}, errors.append)
    assert of_kind(Turn, cockpit.step("GUIDED", Order.SEARCH))
    task.broken = broken
    assert {type(request) for request in of_kind(Steering, cockpit.step(Order.PAUSE))} == {GoTo}
    assert not any(of_kind(Steering, cockpit.step("GUIDED")) for _ in range(20))
    assert 1 <= len(errors) <= 2


def test_a_task_may_be_ordered_again_after_one_error_but_not_after_two():
    task = Brittle()
    cockpit = Cockpit(tasks={Order.SEARCH: task}, on_error=lambda error: None)
    for _ in range(2):
        assert of_kind(CommandAnswer, cockpit.step("GUIDED", Order.SEARCH))[0].accepted
        task.broken = ("step",)
        assert [move.velocity_ned_m_s for move in of_kind(Move, cockpit.step())] == [ZERO]
        task.broken = ()
    assert "restart" in of_kind(StatusText, cockpit.step(Order.SEARCH))[0].text


def test_without_a_handler_the_error_is_raised():
    task = Brittle()
    task.broken = ("step",)
    with pytest.raises(AssertionError):
        Cockpit(tasks={Order.SEARCH: task}).step("GUIDED")


@pytest.mark.parametrize(("failing", "hands_back"), [(Order.LAND, True), (Order.SEARCH, False)])
def test_gps_is_asked_for_when_the_task_that_fed_vision_is_lost(failing, hands_back):
    tasks = {Order.LAND: Brittle(feeding), Order.SEARCH: Brittle()}
    cockpit = Cockpit(tasks=tasks, on_error=lambda error: None)
    cockpit.step("GUIDED", Order.LAND)
    tasks[failing].broken = ("step",)
    cockpit.step()
    cockpit.step()
    asked = cockpit.supervisor.hand_back.step(9.0, [heartbeat("copter", "GUIDED", 9.0)])
    assert asked == [SelectPositionSource(9.0, PositionSource.GPS)] * hands_back


def test_at_the_finish_only_an_aircraft_that_was_being_steered_is_held():
    cockpit = Cockpit("plane", {Order.SEARCH: Brittle(turning)})
    last = situation("plane", 0.2, (), heartbeat=heartbeat("plane", "GUIDED"))
    cockpit.step("GUIDED")
    assert not cockpit.supervisor.finish(last).passed
    cockpit.step(Order.SEARCH)
    assert [type(request) for request in of_kind(Steering, cockpit.supervisor.finish(last).passed)] == [GoTo]


def test_gps_is_asked_for_until_it_is_granted_and_only_after_vision():
    hand_back, asked_s = HandBack(), []
    hand_back.begin()
    assert not hand_back.ask(0.0)
    hand_back.begin(left_on_vision=True)
    for now_s in range(1, 20):
        answer = RequestOutcome(now_s, "SelectPositionSource", accepted=now_s > 6)
        requests = hand_back.step(now_s, [answer, heartbeat("copter", "LAND", now_s)])
        asked_s += [request.based_on_s for request in of_kind(SelectPositionSource, requests)]
    assert asked_s == [3, 6] and not hand_back.on_vision
