import math
from dataclasses import replace

import numpy as np
import pytest

from payload.geometry.fence import Fence
from payload.geometry.ground import FlatGround
from payload.geometry.lens import Lens, LensModel
from payload.geometry.rotations import body_from_camera
from payload.ground.plan.rehearsal import Rehearsal
from payload.guidance.gate import loiter_radius_m
from payload.guidance.watch import planner
from payload.guidance.watch.clearance_map import ClearanceMap, survey
from payload.guidance.watch.motion import PlaneState, fly
from payload.guidance.watch.problem import Design, WatchProblem, running_cost
from payload.guidance.watch.sampling import first_guess
from payload.guidance.watch.view import edge_normals
from payload.settings import Settings
from tests.guidance.situations import CORNERS
from tests.guidance.watch.judging import as_table, assert_flyable, in_view

LENS = Lens.ideal(640, 480, math.radians(60))
QUICK = {"segments": 12, "search_width": 50, "iterations": 8, "horizon_s": 20}
DESIGN = Design.of(Settings(watch=QUICK), 73.0)


def problem(mount_deg=(0, -90, 0), **changes):
    normals = edge_normals(LENS) @ body_from_camera(mount_deg).T
    return replace(
        WatchProblem(DESIGN, 0.0, PlaneState(-80 + 20j, 0.3, 16.0, 0.0), 4j, 0j, 0j, 100.0, normals),
        **changes,
    )


def rehearse(start_m, seconds, settings=None, **changes):
    settings = Settings(**{"watch": QUICK} | (settings or {}))
    start = PlaneState(start_m, 0.0, settings.vehicle.max_airspeed_m_s, 0.0)
    rehearsal = replace(Rehearsal(settings, LENS, start, 100.0, seconds, 4j), **changes)
    table = as_table(rehearsal.fly())
    assert_flyable(table, (rehearsal.wind_m_s.real, rehearsal.wind_m_s.imag), settings.vehicle)
    return table


@pytest.mark.parametrize(
    "lens",
    [
        LENS,
        replace(LENS, distortion=(-0.2, 0.03, 0.001, 0.0), cx=290.0),
        replace(LENS, distortion=(0.15, 0.0, 0.0, 0.0)),
        replace(LENS, fx=260.0, fy=260.0, model=LensModel.FISHEYE),
    ],
)
def test_the_four_planes_hold_most_of_the_picture_and_nothing_else(lens):
    pixels = np.random.default_rng(0).uniform(-20, (660, 500), (4000, 2))
    inside = (lens.unproject(pixels) @ edge_normals(lens).T > 0).all(axis=1)
    assert lens.contains(pixels[inside], -0.5).all()
    assert inside.sum() > 0.8 * lens.contains(pixels).sum()  # a fisheye loses its corners


@pytest.mark.parametrize("mount_deg", [(0, -90, 0), (0, -35, 0), (0, -30, 90), (25, -60, -140)])
def test_the_cost_is_low_where_the_target_is_in_view(mount_deg):
    table = np.random.default_rng(1).uniform((0, -200, -200, 0, 0, -35), (0, 200, 200, 360, 0, 35), (8000, 6))
    sight = problem(mount_deg).sight(0j)._replace(scale_m=1e9)
    cost = running_cost(DESIGN, sight, -table[:, 1:3].T, np.radians(table[:, [3, 5]].T))
    seen = in_view(table, 100, mount_deg)
    assert seen[cost < 0.5].all() and (cost[seen] < 0.5).mean() > 0.8


def test_collocation_improves_on_the_guess_and_is_repeatable():
    posed, room = problem(), ClearanceMap(None)
    guess = fly(0.0, posed.start, *first_guess(posed, posed.sight(0j), room), DESIGN.step_s, posed.wind_m_s)
    first, _, again = map(planner.plan, (posed, problem(wind_m_s=-3.0), posed))
    assert np.array_equal(as_table(first), as_table(again))
    refined_cost, guess_cost = (planner._cost(posed, posed.sight(0j), room, path) for path in (first, guess))
    assert refined_cost < 0.98 * guess_cost


def test_an_airspeed_that_cannot_be_set_is_kept():
    path = planner.plan(problem(sets_airspeed=False, previous=planner.plan(problem())))
    assert path.rows.airspeed_m_s == pytest.approx(16.0)


def test_a_solve_that_goes_wrong_leaves_the_guess(monkeypatch):
    nonsense = np.full((2, QUICK["segments"]), np.nan)
    monkeypatch.setattr("payload.guidance.watch.collocation.Collocation.refine", lambda *_: nonsense)
    assert_flyable(as_table(planner.plan(problem())), (0, 4), Settings().vehicle)


@pytest.mark.parametrize(
    ("camera", "least"),
    [({"mount_deg": (0, -30, 90)}, 0.95), ({"mount_deg": (0, -45, 0)}, 0.35), ({"gimbal": True}, 0.95)],
)
def test_any_mount_keeps_a_moving_target_in_view(camera, least):
    table = rehearse(-150 + 0j, 50, {"camera": camera}, target_m_s=1.5 + 0j)
    mount_deg = camera.get("mount_deg", (0, -90, 0))
    assert in_view(table, 100, mount_deg, (1.5, 0), "gimbal" in camera)[200:].mean() > least


def test_a_sluggish_plane_with_one_airspeed_keeps_its_limits():
    vehicle = {"min_airspeed_m_s": 25, "max_airspeed_m_s": 25, "max_bank_deg": 20, "max_roll_rate_deg_s": 5}
    watch = QUICK | {"horizon_s": None}
    assert in_view(rehearse(300j, 90, {"vehicle": vehicle, "watch": watch}, height_m=300.0), 300).mean() > 0.2


def test_it_flies_round_a_notch_in_the_fence():
    corners = [
        (-500, -700),
        (-500, 300),
        (600, 300),
        (600, -200),
        (-150, -200),
        (-150, -260),
        (600, -260),
        (600, -700),
    ]
    fence = Fence(np.array(corners, float))
    table = rehearse(50 - 450j, 75, fence=fence)
    assert fence.margin_m(table[:, 1], table[:, 2]).min() > loiter_radius_m(Settings().vehicle)
    assert in_view(table, 100)[-250:].mean() > 0.3


def test_it_flies_round_a_hill():
    class Hill:
        def height_amsl_m(self, north_m, east_m):
            return np.maximum(200 - np.hypot(north_m + 300, east_m), 0)

    table = rehearse(-600 + 10j, 65, terrain=Hill())
    assert np.hypot(table[:, 1] + 300, table[:, 2]).min() > 120 + 60  # the hill is too high within 120 m
    assert in_view(table, 100).any()


def test_room_is_the_distance_to_the_fence():
    fence = Fence(np.array(CORNERS, float))
    room = ClearanceMap(survey(DESIGN, 0j, 50j, fence, FlatGround(0.0), 10.0))
    north_m, east_m = np.random.default_rng(2).uniform(-400, 400, (2, 500))
    margins_m = fence.margin_m(north_m, east_m)
    near = np.abs(margins_m) < 120
    assert room.at_m(north_m + 1j * east_m)[near] == pytest.approx(margins_m[near], abs=9)
