"""Each colour kernel against NumPy, SciPy or OpenCV."""

import itertools

import cv2
import numpy as np
import pytest
from scipy import ndimage

from payload.vision.colour import groups, rare
from payload.vision.colour.cells import CELLS, cell_colours
from payload.vision.colour.light import GRID_SIDE, PALE_SAMPLES, Light, measure_light
from payload.vision.colour.named import HUES, MIN_CHROMA, paint_named
from payload.vision.colour.patches import measure_patches
from payload.vision.colour.probes import TILE_COLUMNS, TILE_ROWS, probe
from payload.vision.colour.runs import MIN_CROWD, PX_PER_CROWDED_RUN, SOLID_RUN_PX, find_runs

TABLE = np.zeros(CELLS, np.uint8)
TABLE[31] = 1  # pure red


def frozen(image):
    image.flags.writeable = False
    return image


def red_where(mask):
    return frozen((mask[..., None] * np.array([0, 0, 255])).astype(np.uint8))


def painted(runs, shape):
    labels = np.zeros(shape, int)
    for row, start, stop, label in runs:
        labels[row, start:stop] = label
    return labels


def patches_of(mask, gap_px=0, most=1000):
    image = red_where(mask)
    runs, starts = groups.group_runs(find_runs(image, TABLE, 1, True), mask.size, gap_px, 1, most)
    return measure_patches(image, TABLE, np.zeros(CELLS, np.float32), runs, starts)


@pytest.mark.parametrize("shape", [(1, 1), (7, 31), (8, 32), (33, 47), (2, 40), (3, 33), (3, 34), (2, 65)])
def test_runs_are_the_table_looked_up(shape):
    rng = np.random.default_rng(shape)
    image = frozen(rng.integers(0, 256, (*shape, 3), np.uint8))
    table = rng.choice(np.arange(4, dtype=np.uint8), CELLS, p=[0.7, 0.1, 0.1, 0.1])
    expected = table.reshape(32, 32, 32)[tuple(np.moveaxis(image >> 3, 2, 0))]
    assert np.array_equal(painted(find_runs(image, table, 3, True), shape), expected)


@pytest.mark.parametrize("width", [95, 640, 1500])
def test_a_crowded_row_loses_its_shortest_runs_label_by_label(width):
    rng = np.random.default_rng(width)
    table = np.zeros(CELLS, np.uint8)
    table[1:4] = 1, 2, 3
    labels = np.array(
        [
            np.repeat(rng.choice(4, width, p=rng.dirichlet(np.ones(4))), rng.geometric(stop, width))[:width]
            for stop in rng.uniform(0.1, 1, 60)
        ]
    )
    labels[20:40, 64:224] = 0  # so that these rows are read in two spans
    crowd, expected = max(MIN_CROWD, width // PX_PER_CROWDED_RUN), labels.copy()
    for row, label in itertools.product(expected, (1, 2, 3)):
        numbers, _ = ndimage.label(row == label)
        lengths = np.bincount(numbers)[1:]
        for number, length in enumerate(lengths, 1):
            if length < SOLID_RUN_PX and np.count_nonzero(lengths >= length) > crowd:
                row[numbers == number] = 0
    image = frozen((labels[..., None] * np.array([0, 0, 8])).astype(np.uint8))
    assert np.array_equal(painted(find_runs(image, table, 3, True), labels.shape), expected)
    assert width < 100 or (expected != labels).any()


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("width", [32, 33, 34, 641])
def test_probing_marks_the_tiles_around_hits(width, step):
    rng = np.random.default_rng(width)
    image = frozen(rng.integers(0, 256, (101, width, 3), np.uint8))
    table = (rng.random(CELLS) < 0.002).astype(np.uint8)
    hits = table.reshape(32, 32, 32)[tuple(np.moveaxis(image >> 3, 2, 0))]
    columns = np.minimum(np.arange(0, -(-width // TILE_COLUMNS) * TILE_COLUMNS, step), width - 1)
    y, x = np.nonzero(hits[::step, columns])
    expected, wanted = np.zeros((2, 101 // TILE_ROWS + 3, width // TILE_COLUMNS + 3), np.uint8)
    expected[y * step // TILE_ROWS + 1, columns[x] // TILE_COLUMNS + 1] = 1
    assert probe(image.reshape(101, -1), table, step, wanted) == wanted.sum()
    assert np.array_equal(wanted, cv2.dilate(expected, np.ones((3, 3), np.uint8)))


def test_probing_finds_every_two_by_two_block_whole():
    for top, left in np.ndindex(10, 66):
        mask = np.zeros((11, 67), bool)
        mask[top : top + 2, left : left + 2] = True
        assert np.array_equal(painted(find_runs(red_where(mask), TABLE, 1, False), mask.shape), mask)


@pytest.mark.parametrize("gap_px", [0, 1, 2, 4])
def test_joining_is_dilation_then_connected_components(gap_px):
    mask = np.random.default_rng(gap_px).random((60, 70)) < 0.3 / (1 + gap_px) ** 2
    dilated = cv2.dilate(np.pad(mask, 8).astype(np.uint8), np.ones((gap_px + 1, gap_px + 1), np.uint8))
    labels = cv2.connectedComponents(dilated)[1][8:-8, 8:-8] * mask
    boxes = ndimage.find_objects(labels)
    expected = [(x.start, y.start, x.stop, y.stop, (labels == n).sum()) for n, (y, x) in enumerate(boxes, 1)]
    found = [(p.left, p.top, p.right, p.bottom, p.area) for p in patches_of(mask, gap_px)]
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize("most", [1, 5, 40, 1000])
def test_the_largest_patches_are_kept(most):
    mask = np.random.default_rng(most).random((60, 70)) < 0.25
    areas = cv2.connectedComponentsWithStats(mask.astype(np.uint8))[2][1:, cv2.CC_STAT_AREA]
    assert sorted(patch.area for patch in patches_of(mask, most=most)) == sorted(areas)[-most:]


@pytest.mark.parametrize("angle_deg", [0, 20, 45, 77])
def test_moments_and_solidity_match_opencv(angle_deg):
    corners = np.array([(0, 0), (120, 0), (120, 30), (30, 30), (30, 90), (0, 90)], float)
    turned = cv2.transform(corners[None], cv2.getRotationMatrix2D((0, 0), angle_deg, 1)) + 150
    mask = cv2.fillPoly(np.zeros((300, 320), np.uint8), turned.round().astype(np.int32), 1)
    (patch,) = patches_of(mask)
    points = np.argwhere(mask)[:, ::-1]
    sides = np.sqrt(12 * np.linalg.eigvalsh(np.cov(points.T, bias=True)) + 1)
    assert (patch.x, patch.y, patch.width, patch.length) == pytest.approx((*points.mean(axis=0), *sides))
    outline = turned.astype(np.float32)
    assert patch.solidity == pytest.approx(
        cv2.contourArea(outline) / cv2.contourArea(cv2.convexHull(outline)), abs=0.02
    )


def test_contrast_is_distance_in_chromaticity_and_brightness():
    (patch,) = patches_of(np.pad(np.ones((9, 9)), 9))
    assert patch.contrast == pytest.approx(np.hypot(255 / 285, 0.4 * 255 / 315))
    assert (patch.alike, patch.crowded) == (0, 0)


def test_light_is_the_median_and_only_a_pale_tint_is_balanced():
    image = frozen(np.random.default_rng(0).integers(0, 200, (GRID_SIDE, GRID_SIDE, 3), np.uint8))
    assert measure_light(image).ground_bgr == pytest.approx(np.median(image, axis=(0, 1)), abs=1)
    tinted = np.multiply(
        measure_light(frozen(np.full((9, 9, 3), (90, 80, 100), np.uint8))).gains_bgr, (90, 80, 100)
    )
    assert np.ptp(tinted) < 7
    assert measure_light(frozen(np.full((9, 9, 3), (40, 40, 200), np.uint8))).gains_bgr == (1, 1, 1)


@pytest.mark.parametrize("name", HUES)
def test_named_colours_match_opencv_hsv(name):
    gains, hue = (1.1, 1.0, 0.9), HUES[name]
    table = np.zeros(CELLS, np.uint8)
    paint_named(table, 3, name, Light((0, 0, 0), gains))
    balanced = cell_colours() * np.where(cell_colours() > 248, max(gains), gains).astype(np.float32)
    angle, saturation, value = cv2.cvtColor(balanced[None], cv2.COLOR_BGR2HSV)[0].T
    expected = (angle - hue.first_deg) % 360 <= (hue.last_deg - hue.first_deg) % 360
    expected &= (saturation >= hue.min_saturation) & (saturation * value >= MIN_CHROMA)
    assert np.count_nonzero((table == 3) != expected) <= 3  # cells on a boundary, to rounding


def test_rarity_is_the_distance_from_shades_of_widespread_colours():
    image = np.full((128, 128, 3), (60, 124, 100), np.uint8)
    image[40:56, 40:56] = (200, 20, 20)  # large, but in four tiles only
    image[70] = (20, 90, 170)  # thin, but right across the frame
    common = np.zeros((32, 32, 32), bool)
    for colour in ((59.5, 123.5, 99.5), (19.5, 91.5, 171.5)):
        common[tuple((np.outer(colour, rare.SHADES) // 8).astype(int))] = True
    rarity, _ = rare.measure_rarity(frozen(image), Light((60, 124, 100), (1, 1, 1)))
    assert np.allclose(rarity, ndimage.distance_transform_edt(~common).ravel() * 8 / 124, atol=1e-5)


def test_the_pale_level_is_that_of_the_brightest_greys():
    image = np.random.default_rng(1).integers(60, 256, (GRID_SIDE, GRID_SIDE, 3), np.uint8)
    high, low = image.max(axis=2), image.min(axis=2)
    assert measure_light(frozen(image)).pale_level == np.sort(high[low > 0.7 * high])[-PALE_SAMPLES]


def test_beside_pale_ground_only_dark_dull_blue_is_given_up():
    plain, beside_pale = np.zeros((2, CELLS), np.uint8)
    paint_named(plain, 1, "blue", Light((0, 0, 0), (1, 1, 1)))
    paint_named(beside_pale, 1, "blue", Light((0, 0, 0), (1, 1, 1), pale_level=200))
    angle, saturation, value = cv2.cvtColor(cell_colours()[None].astype(np.float32), cv2.COLOR_BGR2HSV)[0].T
    is_shade = (angle > 214.99) & (saturation < 0.53) & (value < 150)
    assert np.count_nonzero(beside_pale != plain * ~is_shade) <= 3 and (plain * is_shade).sum() > 50
