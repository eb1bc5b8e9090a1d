import numpy as np
import pytest

from payload.estimation.navigation.moving_ground import MovingGround
from payload.sim.world import Box, MovingSurface, Person
from payload.vision.change.ground_view import Square
from tests.estimation.held_worker import HeldWorker
from tests.vision.change.descents import Descent

ON_RIVER, ON_BANK = np.array([0, -3.0, 0]), np.array([0, 8.0, 0])
RIVER = {"east_m": -6, "size_m": (200, 20)}  # it fills two thirds of the view


def mapped(descent, corrected_ne_m_s=(0, 0)):
    ground = MovingGround(descent.lens)
    for sight in descent:
        if ground.is_due(sight):
            corrected_m = sight.frame.exposed_s * np.append(corrected_ne_m_s, 0.0)
            sight.camera.position_ned_m[:] += corrected_m
            ground.see(sight, corrected_m, 0.0, descent.shadow)
    return ground, sight.camera


@pytest.mark.parametrize(
    "water", [{"velocity_ne_m_s": (0.3, 0)}, {"velocity_ne_m_s": (-2.5, 0)}, {"glitter": 0.03}]
)
def test_a_river_is_told_from_its_bank_though_it_fills_most_of_the_view(water):
    ground, camera = mapped(Descent(18, 16, 3.3, surfaces=[MovingSurface(**RIVER, **water)]))
    assert ground.share_within(ON_RIVER, 1.7) > 0.8
    assert ground.share_within(ON_BANK, 1.7) == 0
    assert (ground.can_anchor(ON_RIVER, camera), ground.can_anchor(ON_BANK, camera)) == (False, True)
    assert ground.mask(Square.around(ON_RIVER, 1, 0.1), 0).mean() > 0.8
    assert ground.points_ne_m(0, 1)[:, 1].max() == pytest.approx(4, abs=1.5)


def test_a_river_is_mapped_as_well_beside_the_loop():
    descent, worker = (
        Descent(18, 16, 3.3, surfaces=[MovingSurface(**RIVER, velocity_ne_m_s=(0.5, 0))]),
        HeldWorker(),
    )
    ground = MovingGround(descent.lens, worker)
    for sight in descent:
        if ground.is_due(sight):
            assert not ground.see(sight, np.zeros(3), 0.0, descent.shadow)
            assert not ground.is_due(sight)
            worker.catch_up()
            assert ground.collect()
    assert (ground.share_within(ON_RIVER, 1.7), ground.share_within(ON_BANK, 1.7)) == (1, 0)


def test_a_position_that_drifts_with_the_river_does_not_make_it_stand_still():
    river = MovingSurface(**RIVER, velocity_ne_m_s=(0.5, 0))
    ground, _ = mapped(Descent(18, 18, 3.3, surfaces=[river]), corrected_ne_m_s=(-0.5, 0))
    assert (ground.share_within(ON_RIVER, 1.7), ground.share_within(ON_BANK, 1.7)) == (1, 0)


def test_a_view_that_drifts_as_a_whole_is_found_by_the_navigation():
    sea = MovingSurface(size_m=(200, 200), velocity_ne_m_s=(0.3, 0.3))
    assert mapped(Descent(18, 18, 3.3, surfaces=[sea]))[0].share_within(np.zeros(3), 3) == 1


@pytest.mark.parametrize("terrain", [{}, {"slope_deg": 14}, {"contrast": 0}])
def test_still_ground_is_not_marked_and_a_walker_is_not_masked(terrain):
    boxes = [Box(north_m=north_m, east_m=3, size_m=(2, 2, 3)) for north_m in (-4, 0, 4)]
    people = [Person(from_ne_m=(-3, -3), to_ne_m=(5, -3), colour="white")]
    descent = Descent(18, 11, 4.3, velocity_ne_m_s=(1, 0), ground=terrain, boxes=boxes, people=people)
    ground = mapped(descent)[0]
    assert not ground.mask(Square.around(np.zeros(3), 15, 0.5), 1).any()
    assert all(-6 < east_m < -1 for _, east_m in ground.points_ne_m(0, 0.5))  # only near the walker
