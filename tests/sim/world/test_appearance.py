import math

import cv2
import numpy as np
import pytest

from payload.geometry.lens import Lens, LensModel
from payload.sim.world import AircraftShadow, Box, GroundPhoto, GroundSettings, Marker, Patch, Sun, texture
from payload.sim.world.packets import RAYS, new_packets
from payload.vision.colour import ColourDetector
from tests.sim.world.views import (
    BLACK,
    EVEN,
    LENS,
    WHITE,
    camera,
    ground_points,
    moments,
    pose,
    radiance,
    scene,
)

PINHOLE = Lens(160, 120, 140.0, 143.0, 77.2, 62.9, (-0.25, 0.08, 0.002, -0.001, 0.0))
FISHEYE = Lens(160, 120, 90.0, 90.0, 81.0, 58.0, (0.02, -0.01, 0.0, 0.0), LensModel.FISHEYE)
COLOURS = ["red", "orange", "yellow", "green", "cyan", "blue", "purple", "pink"]


def opencv_pixel(lens, at, point_ned_m):
    in_camera = ((point_ned_m - at.position_ned_m) @ at.ned_from_camera).reshape(1, 1, 3)
    project = cv2.fisheye.projectPoints if lens.model is LensModel.FISHEYE else cv2.projectPoints
    return project(in_camera, np.zeros(3), np.zeros(3), lens.matrix, np.array(lens.distortion))[0].ravel()


@pytest.mark.parametrize("lens", [PINHOLE, FISHEYE])
@pytest.mark.parametrize("shape", ["rectangle", "disc"])
def test_a_marker_lies_where_opencv_projects_it(lens, shape):
    rng = np.random.default_rng(0)
    for _ in range(10):
        at = pose(60, rng.uniform((-20, -90, 0), (20, -55, 360)), 4000, -7000)
        place = ground_points(at, lens)[rng.integers(20, 100), rng.integers(20, 140)] + (0.1, 0.23, 0)
        velocity = rng.normal(0, 3, 2)
        north, east = place[:2] - 7 * velocity
        marker = Marker(
            north_m=north,
            east_m=east,
            size_m=(3, 2),
            yaw_deg=rng.uniform(0, 360),
            shape=shape,
            colour=WHITE,
            velocity_ne_m_s=tuple(velocity),
        )
        centroid, _ = moments(radiance(scene(ground=BLACK, markers=[marker]), at, lens, t_s=7)[1])
        np.testing.assert_allclose(centroid, opencv_pixel(lens, at, place), atol=0.06)


@pytest.mark.parametrize(("shape", "fill"), [("rectangle", 1), ("disc", math.pi / 4)])
@pytest.mark.parametrize("height_m", [10, 100, 1000])
def test_a_marker_keeps_its_area_down_to_a_part_of_a_pixel(shape, fill, height_m):
    marker = Marker(north_m=0.3, size_m=(3, 2), shape=shape, colour=WHITE)
    seen_px = radiance(scene(ground=BLACK, markers=[marker]), pose(height_m))[1].sum()
    assert seen_px == pytest.approx(6 * fill * (LENS.focal_px / height_m) ** 2, rel=0.05)


def test_an_ideal_camera_gives_back_the_colours_asked_for():
    world = scene(
        markers=[Marker(colour=(200, 100, 50), size_m=(4, 1), yaw_deg=90)],
        boxes=[Box(size_m=(0.5, 0.5, 1), colour=(10, 220, 90), contrast=0)],
        patches=[Patch(north_m=2.5)],
    )
    image = camera().capture(world, pose(10)).astype(int)
    np.testing.assert_allclose(image[55, 55], (50, 100, 200), atol=1)
    np.testing.assert_allclose(image[55, 75], (90, 220, 10), atol=1)
    assert np.ptp(image[15:30, 68:82], axis=(0, 1)).max() == 0


@pytest.mark.parametrize("preset", ["ideal", "pi_v2"])
def test_named_colours_are_the_detectors_and_the_ground_has_none(preset):
    detector, eye = ColourDetector(COLOURS), camera(preset=preset)
    for seed, colour in enumerate(COLOURS):
        world = scene(seed=seed, markers=[Marker(colour=colour)])
        assert [blob.colour for blob in detector.detect(eye.capture(world, pose(20)))] == [colour]
        assert not detector.detect(eye.capture(world, pose(60, (0, -20, 0), north_m=50)))


def test_grain_equals_its_numpy_twin():
    rng, packets, anchor = np.random.default_rng(0), new_packets(1), np.array([-2500.3, 810.7, -30.0])
    packets["chart"], packets["footprint_m"] = rng.uniform(-2, 2, (2, RAYS)), np.geomspace(0.002, 60, RAYS)
    octaves = texture.seeded_octaves(5)
    texture.fill_grain(packets, anchor, octaves)

    def corner(row, column):
        row, column = (index.astype(np.int64).astype(np.uint32) for index in (row, column))
        return ((row * texture.MIX_ROW ^ column * texture.MIX_COLUMN) * texture.MIX).view(np.int32) / 2**31

    north, east = anchor[:2, None] + packets["chart"][0]
    expected = np.zeros((2, RAYS))
    for o in octaves:
        u = o["row"] + o["cos_per_m"] * north + o["sin_per_m"] * east
        v = o["column"] + o["cos_per_m"] * east - o["sin_per_m"] * north
        a, b = ((x % 1) ** 2 * (3 - 2 * (x % 1)) for x in (u, v))
        value = sum(
            corner(u // 1 + i, v // 1 + j) * (1 - abs(i - a)) * (1 - abs(j - b))
            for i in (0, 1)
            for j in (0, 1)
        )
        value *= np.clip(2 - 2 * o["fade_per_m"] * packets["footprint_m"][0], 0, 1)
        expected += np.outer([o["brightness"], o["dryness"]], value)
    np.testing.assert_allclose(packets["grain"][0], expected, atol=1e-3)


@pytest.mark.parametrize("photo", [False, True])
@pytest.mark.parametrize("height_m", [0.5, 3, 12, 30, 100])
def test_the_ground_has_detail_and_moves_without_aliasing(height_m, photo):
    """An aliased image would not equal its neighbour shifted by a fraction of a pixel."""
    speckle = np.random.default_rng(0).integers(0, 256, (1024, 1024), np.uint8)
    world = scene(photo=GroundPhoto(speckle, height_m / 400) if photo else None)
    shifts_px = np.array([0, 0.25, 0.5])
    poses = [pose(height_m, east_m=5000 + shift * height_m / LENS.focal_px) for shift in shifts_px]
    first, *others = (radiance(world, at)[1].astype(np.float32) for at in poses)
    assert np.diff(first).std() / first.mean() > 0.02
    assert np.corrcoef(first.ravel(), others[0].ravel())[0, 1] > 0.85  # a square pixel on speckle gives 0.75
    for shift_px, other in zip(shifts_px[1:], others, strict=True):
        _, warp = cv2.findTransformECC(other, first, np.eye(2, 3, dtype=np.float32), cv2.MOTION_TRANSLATION)
        np.testing.assert_allclose(warp[:, 2], (shift_px, 0), atol=0.04)


def test_the_ground_does_not_repeat_and_follows_its_seed():
    image = radiance(scene(seed=1), pose(30), Lens.ideal(320, 320, 0.6))[1].astype(np.float32)
    np.testing.assert_allclose(radiance(scene(seed=1), pose(30)), radiance(scene(seed=1), pose(30)))
    assert np.abs(radiance(scene(seed=1), pose(30)) - radiance(scene(seed=2), pose(30))).mean() > 0.01
    scores = cv2.matchTemplate(image, image[150:182, 150:182], cv2.TM_CCOEFF_NORMED)
    scores[144:157, 144:157] = 0
    assert scores.max() < 0.8


def test_a_photo_lies_north_up_at_its_scale_and_is_mirrored_beyond():
    picture = cv2.resize(np.random.default_rng(0).integers(60, 250, (9, 12, 3), np.uint8), (61, 45))
    at = pose(8, (0, -90, 30))
    north, east = ground_points(at)[..., :2].astype(np.float32).transpose(2, 0, 1)
    maps = 30 + (east + 2) / 0.1, 22 - (north - 1) / 0.1
    expected = cv2.remap(picture, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    got = camera().capture(scene(photo=GroundPhoto(picture, 0.1, (1, -2))), at)
    assert np.abs(got.astype(int) - expected).max() <= 4


def test_a_distant_photo_keeps_its_mean_light():
    stripes = np.zeros((64, 64), np.uint8)
    stripes[::2] = 255
    np.testing.assert_allclose(radiance(scene(photo=GroundPhoto(stripes, 0.01)), pose(500)), 0.5, atol=1e-3)


def test_a_slope_is_lit_by_lamberts_law():
    ground = GroundSettings(colour=WHITE, contrast=0, slope_deg=30, uphill_deg=0)  # it faces south
    sun = Sun(azimuth_deg=180, elevation_deg=40, sky_share=0, light=0.5)
    expected = 0.5 * math.sin(math.radians(70)) / math.sin(math.radians(40))
    np.testing.assert_allclose(radiance(scene(ground=ground, sun=sun), pose(10)), expected, rtol=1e-4)


def test_the_aircraft_shades_a_disc_away_from_the_sun():
    at, sun = pose(10), Sun(azimuth_deg=90, elevation_deg=75, sky_share=0)
    shade = 1 - radiance(scene(ground=EVEN, sun=sun), at, aircraft=AircraftShadow(at.position_ned_m, 1.0))[1]
    shade[shade < 1e-3] = 0
    west_px = LENS.focal_px / math.tan(math.radians(75))
    np.testing.assert_allclose(moments(shade)[0], LENS.centre_px - (west_px, 0), atol=0.1)
    area_px = math.pi / 4 / math.sin(math.radians(75)) * (LENS.focal_px / 10) ** 2
    assert shade.sum() == pytest.approx(area_px, rel=0.02)


def test_the_horizon_parts_sky_from_ground():
    ranges = camera().range_m(scene(), pose(50, (0, 0, 0)))
    assert np.isinf(ranges[:55]).all()
    assert np.isfinite(ranges[55:]).all()
    np.testing.assert_allclose(
        camera().capture(scene(), pose(50, (0, 0, 0)))[10, 10], (212, 200, 190), atol=1
    )
