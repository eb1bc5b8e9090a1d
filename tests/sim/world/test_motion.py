"""People, drifting and glittering surfaces, and grass in the rotor wash."""

import numpy as np
import pytest

from payload.sim.sensors import Lidar, LidarModel
from payload.sim.world import GroundSettings, MovingSurface, Person, Sun
from payload.sim.world.ground_motion import blow_grass
from payload.sim.world.packets import GROUND, new_packets
from tests.sim.world.views import BLACK, LENS, WHITE, ground_points, moments, pose, radiance, scene

WALKER = Person(from_ne_m=(0, -3), to_ne_m=(0, 2), start_s=1, speed_m_s=1, colour=WHITE)


@pytest.mark.parametrize(("t_s", "east_m"), [(0, -3), (3, -1), (60, 2)])
def test_a_person_stands_walks_and_stands_again(t_s, east_m):
    image = radiance(scene(ground=BLACK, people=[WALKER]), pose(20, east_m=east_m), t_s=t_s)[0]
    assert moments(image > 0)[0] == pytest.approx(LENS.centre_px, abs=0.6)


def test_the_rangefinder_meets_a_person_who_joins_during_a_flight():
    world, lidar = scene(), Lidar(LidarModel(range_noise_m=0), np.random.default_rng(0))

    def range_m(t_s):
        return lidar.measure(world, np.array([0, 0, -6.0]), np.array([0, 0, 1.0]), t_s).first_m

    assert range_m(4) == pytest.approx(6, abs=0.05)
    world.set_people([WALKER])
    assert [range_m(0), range_m(4)] == pytest.approx([6, 6 - WALKER.height_m], abs=0.05)


def test_a_drifting_surface_looks_like_still_ground_under_a_moved_camera():
    world = scene(surfaces=[MovingSurface(east_m=50, size_m=(100, 100), velocity_ne_m_s=(0.5, -0.2))])
    flowing, on_it = radiance(world, pose(10), t_s=4), ground_points(pose(10))[..., 1] > 0
    moved, still = radiance(scene(), pose(10, north_m=-2, east_m=0.8)), radiance(scene(), pose(10))
    assert flowing == pytest.approx(np.where(on_it, moved, still), abs=1e-3)


def test_glints_cover_their_share_and_are_new_in_each_frame():
    world = scene(ground=BLACK, surfaces=[MovingSurface(size_m=(100, 100), glitter=0.1)])
    first, second = (radiance(world, pose(10), t_s=t_s)[0] > 0.5 for t_s in (1.0, 1.1))
    assert (first.mean(), second.mean()) == pytest.approx((0.1, 0.1), abs=0.015)
    assert (first & second).mean() == pytest.approx(0.01, abs=0.005)


@pytest.mark.parametrize(("height_m", "moves"), [(1, True), (6, False)])
def test_grass_moves_only_under_a_low_aircraft(height_m, moves):
    world = scene(ground=GroundSettings(grass_sway_m=0.02), sun=Sun(shadows=False))
    first, second = (radiance(world, pose(height_m), t_s=t_s) for t_s in (0.0, 0.1))
    assert (np.abs(first - second).mean() > 0.02 * first.mean()) == moves


def test_the_wash_agrees_with_its_numpy_twin():
    packets, (sway_m, height_m, t_s) = new_packets(1), (0.02, 1.0, 0.3)
    packets["surface"] = GROUND
    packets["point"] = np.random.default_rng(0).uniform(-2, 2, packets["point"].shape)
    sheen = blow_grass(packets, sway_m, height_m, t_s)

    north, east, _ = packets["point"][0]
    radius = np.hypot(north, east)
    sway = sway_m * 0.8 * np.maximum(2 * radius * (1 - radius / 2), 0)
    bent = sway * np.sin(2 * np.pi * (radius / 0.35 - 3.7 * t_s))
    flutter = 0.5 * sway * np.sin(2 * np.pi * np.array([east / 0.23 + 5.3 * t_s, north / 0.23 - 5.3 * t_s]))
    assert packets["chart"][0] == pytest.approx(bent * (north, east) / radius + flutter, abs=0.1 * sway_m)
    assert sheen.ravel() == pytest.approx(1 + 4 * bent, abs=0.01)
