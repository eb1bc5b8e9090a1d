"""The position source, as the supervisor switches it for a landing."""

import pytest

from payload.guidance.authority.states import SourceState
from payload.guidance.supervisor import Supervisor
from payload.records.requests import PositionSource, SelectPositionSource, StatusText, VisionPosition
from payload.records.telemetry import EstimatorStatus, GpsStatus, LandedState, Order, RequestOutcome
from tests.guidance.authority.rig import STILL, Obedient, Rig
from tests.guidance.situations import heartbeat, settings_for

GPS, VISION = PositionSource


class Lander(Obedient):
    """Feeds vision, and proposes the source in `wants`."""

    def __init__(self, resumes=False):
        super().__init__(self._propose)
        self.wants, self.feeds, self.resumes, self.resumed = VISION, True, resumes, 0

    def _propose(self, now_s):
        feed = [VisionPosition(now_s, STILL, (0.1, 0.1, 0.1), STILL, 0)] * self.feeds
        return feed + [SelectPositionSource(now_s, self.wants)] * (self.active and bool(self.wants))

    def resume_vision(self, situation):
        self.resumed += 1
        return self.resumes


def answer(accepted=True):
    return lambda t: RequestOutcome(t, "SelectPositionSource", accepted, "denied")


def fusing(t):
    return EstimatorStatus(t, True, True, 0.1 + t / 1e4)


def gps(has_fix):
    return lambda t: GpsStatus(t, 3 * has_fix, 9)


def asked(rig):
    return [request.source for request in rig.sent(SelectPositionSource)]


def source(rig):
    return rig.supervisor.authority.source.status


def switching(**options):
    rig = Rig(task=Lander(), **options).step(Order.LAND)
    assert not asked(rig.step(seconds=0.3)) and rig.supervisor.hand_back.on_vision
    assert asked(rig.step(seconds=0.4)) == [VISION]
    return rig


def on_vision(**options):
    rig = switching(**options).step(answer()).step(fusing, seconds=1)
    assert source(rig).on_vision and rig.task.source.on_vision
    return rig


def test_vision_is_asked_for_once_and_stays_while_it_is_fused():
    assert not asked(switching().step(seconds=4))
    assert source(on_vision().step(fusing, seconds=10)).on_vision


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rig: setattr(rig, "local_position", (2.0, 0.0, 0.0)),
        lambda rig: setattr(rig, "local_position", None),
        lambda rig: setattr(rig.task, "feeds", False),
        lambda rig: rig.vehicle.update(position_ok=False),
    ],
)
def test_an_estimator_that_does_not_follow_vision_has_failed(spoil):
    rig = on_vision()
    spoil(rig)
    assert source(rig.step(fusing, seconds=2.8)).on_vision
    assert source(rig.step(fusing, seconds=0.4)).failure == "the estimator rejects vision"


def test_so_has_one_whose_test_ratio_stands_still_or_is_too_high():
    frozen = on_vision().step(lambda t: EstimatorStatus(t, True, True, 0.2), seconds=6)
    high = on_vision().step(lambda t: EstimatorStatus(t, True, True, 2 + t / 1e4), seconds=3.3)
    assert source(frozen).failure and source(high).failure


def test_only_fusing_since_the_switch_counts():
    rig = switching().step(fusing, seconds=0.5).step(answer()).step(fusing).step(seconds=2)
    assert source(rig).state is SourceState.PROVING
    assert source(rig.step(seconds=2)).failure == "the estimator did not take vision"


def test_a_switch_that_is_refused_or_never_answered_has_failed():
    assert "denied" in source(switching().step(answer(False))).failure
    assert source(switching().step(fusing, seconds=4)).state is SourceState.TO_VISION
    assert source(switching().step(fusing, seconds=4.6)).failure


def test_an_answer_to_someone_else_is_not_ours():
    rig = switching().step(answer()).step(answer(False)).step(lambda t: RequestOutcome(t, "Move", False))
    assert source(rig).state is SourceState.PROVING


@pytest.mark.parametrize("end", ["LOITER", Order.ABORT, Order.SEARCH])
def test_gps_is_selected_when_the_landing_is_over(end):
    rig = on_vision()
    rig.task.wants = None
    assert asked(rig.step(end)) == [GPS]
    assert asked(rig.step(answer(False)).step(seconds=3.2)) == [GPS]
    assert not rig.step(answer()).texts and not rig.supervisor.hand_back.on_vision
    assert source(rig.step(seconds=0.3)).state is SourceState.SETTLING
    assert source(rig.step(seconds=0.3)).on_gps and not asked(rig.step(seconds=4))


def test_vision_flows_until_the_estimator_has_a_position_again():
    rig = on_vision().step("LOITER").step(answer())
    rig.located = False
    assert source(rig.step(seconds=6)).state is SourceState.SETTLING


@pytest.mark.parametrize("then", [gps(True), lambda t: LandedState(t, True)])
def test_but_not_in_the_air_without_a_fix(then):
    rig = on_vision().step(gps(False), "LOITER").step(fusing, seconds=2)
    assert source(rig).on_vision
    assert asked(rig.step(then)) == [GPS]


def test_a_task_cannot_give_vision_up_without_a_fix_either():
    rig = on_vision()
    rig.task.wants = GPS
    assert source(rig.step(gps(False))).on_vision
    assert asked(rig.step(gps(True))) == [GPS]


def test_a_takeover_before_the_switch_leaves_the_source_alone():
    rig = Rig(task=Lander()).step(gps(False), Order.LAND).step("LOITER").step(seconds=2)
    assert not asked(rig) and source(rig).on_gps


def test_the_switch_itself_passes_the_gate():
    rig = Rig(task=Lander()).step(Order.LAND)
    rig.located = False
    assert not asked(rig.step(seconds=1))


def test_an_answer_that_crosses_a_change_of_mind_is_not_trusted():
    rig = switching()
    rig.task.wants = GPS
    assert asked(rig.step()) == [GPS]
    assert asked(rig.step(answer())) == [GPS] and source(rig).state is SourceState.TO_GPS
    assert source(rig.step(answer())).state is SourceState.SETTLING


def test_but_one_that_is_long_overdue_is_not_waited_for():
    rig = switching().step(seconds=3.5)
    rig.task.wants = GPS
    assert source(rig.step().step(answer())).state is SourceState.SETTLING


def test_a_payload_that_stops_selects_gps_with_or_without_a_fix():
    rig = on_vision().step(gps(False))
    assert SelectPositionSource(rig.now_s, GPS) in rig.supervisor.finish(rig.situation()).passed
    assert not Rig().supervisor.finish(rig.situation()).passed


def inheriting(task):
    rig = Rig(task=task)
    rig.supervisor = Supervisor(settings_for("copter"), {Order.LAND: task})
    rig.supervisor.authority.source.inherit_vision()
    return rig


def test_after_a_restart_gps_is_selected_at_once_if_it_has_a_fix():
    rig = inheriting(Obedient())
    assert asked(rig.step(gps(True))) == [GPS]
    assert rig.step(answer()).texts == "The autopilot is back on GPS"


def test_without_a_fix_vision_is_fed_again_if_it_can_be():
    rig = inheriting(Lander(resumes=True)).step(gps(False), fusing, seconds=3)
    assert source(rig).on_vision and not asked(rig) and rig.task.resumed == 1


def test_and_if_it_cannot_gps_is_selected_all_the_same():
    rig = inheriting(Lander())
    assert not asked(rig.step(gps(False), seconds=1.9))
    assert asked(rig.step(seconds=0.3)) == [GPS]
    assert not rig.step(answer(False)).texts.startswith("GPS")
    assert rig.step(seconds=3).step(answer()).texts == "GPS is selected, but has no fix"


@pytest.mark.parametrize("is_last", [False, True])
def test_a_run_that_never_had_a_position_still_selects_gps_as_it_stops(is_last):
    supervisor = inheriting(Obedient()).supervisor
    passed = supervisor.step_without_position(1.0, [heartbeat("copter", t_s=1.0)], is_last).passed
    assert passed == [SelectPositionSource(1.0, GPS)] * is_last


@pytest.mark.parametrize(
    "last_words", [StatusText(100.0, "here"), VisionPosition(0.0, STILL, STILL, STILL, 0)]
)
def test_losing_a_task_that_fed_no_vision_leaves_the_source_alone(last_words):
    def fail(now_s):
        raise ValueError

    rig = Rig(task=Obedient(lambda t: [last_words]), on_error=lambda error: None)
    rig.task.propose = fail
    assert not asked(rig.step(seconds=1)) and "until a restart" in rig.texts
