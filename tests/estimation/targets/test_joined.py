from dataclasses import replace

from payload.estimation.targets.joined import JoinedTargets
from payload.estimation.targets.reporting import TargetList
from payload.geometry.ellipse import Ellipse
from tests.estimation.search.fields import target


class Two:
    """A colour detector's list and a thermal one's."""

    def __init__(self):
        self.lists = [TargetList(None), TargetList(None)]
        self.joined = JoinedTargets(self.lists, {"hot": 1})

    def hear(self, *targets):
        news = [[t for t in targets if (t.colour == "hot") == bool(index)] for index in range(2)]
        for each, own in zip(self.lists, news, strict=True):
            each.confirmed |= {t.id: t for t in own}
        return {t.id: (t.colour, t.aliases, t.accepted) for t in self.joined.news(news)}


def test_a_hot_spot_joins_only_the_nearest_colour():
    two = Two()
    two.hear(target(1, 0, 0), target(2, 4, 0))
    assert two.hear(target(3, 3, 0, colour="hot"), target(4, 40, 0, colour="hot")) == {
        2: ("red+hot", (3,), None),
        4: ("hot", (), None),
    }
    assert list(two.joined.confirmed) == [2, 1, 4] and two.hear() == {}


def test_finds_that_prove_to_lie_apart_are_parted_and_both_reported():
    two = Two()
    assert two.hear(target(1, 0, 0, 5), target(2, 9, 0, 5, "hot")) == {1: ("red+hot", (2,), None)}
    two.hear(target(1, 0, 0, 1))
    assert two.hear(target(2, 9, 0, 1, "hot")) == {1: ("red", (), None), 2: ("hot", (), None)}


def test_a_rejected_find_hides_nothing_new_and_a_verdict_reaches_every_member():
    two = Two()
    two.hear(target(1, 0, 0))
    two.joined.judge(1, False)
    assert two.hear(target(2, 1, 0, colour="hot")) == {2: ("hot", (), None)}
    two.hear(target(3, 50, 0), target(4, 51, 0, colour="hot"))
    assert two.joined.judge(3, True).accepted and two.lists[1].confirmed[4].accepted
    assert two.joined.judge(4, True) is None


def test_a_walker_is_one_find_though_one_detector_saw_them_later():
    walking = {"moving": True, "velocity_ne_m_s": (2.0, 0.0)}
    early, late = target(1, 0, 0, 0.5, **walking), target(2, 6, 0, 0.5, "hot", last_seen_s=3.0, **walking)
    assert list(Two().hear(early, late)) == [1]
    assert list(Two().hear(replace(early, moving=False), late)) == [1, 2]


def test_a_joined_finds_ellipse_holds_both_of_its_parts():
    two = Two()
    two.hear(target(1, 0, 0, 1), target(2, 0, 6, 2, "hot"))
    ellipse = Ellipse.holding_95(two.joined.confirmed[1].covariance_ne_m2)
    assert ellipse.major_m > 6 and round(ellipse.bearing_deg) == 90 and ellipse.minor_m < 2.5
