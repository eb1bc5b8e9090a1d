import random

import cv2
import numpy as np
import pytest

from payload.geometry.fence import Fence
from payload.geometry.rings import crosses_itself, enclosed_m2, gap_m
from payload.studies.support.task_shapes import rectangle, star


def rows(corners_m):
    return np.column_stack([corners_m.real, corners_m.imag])


def depth_by_opencv(corners_m, point_m):
    return cv2.pointPolygonTest(rows(corners_m).astype(np.float32), (point_m.real, point_m.imag), True)


@pytest.mark.parametrize("seed", range(20))
def test_the_gap_to_a_path_is_that_of_its_nearest_point(seed):
    rng = random.Random(seed)
    ring_m = star(0j, 50, 7, rng, notch=0.8) if seed % 2 else rectangle(0j, 100, 0.01, seed)
    path_m = np.array([complex(rng.uniform(-90, 90), rng.uniform(-90, 90)) for _ in range(3)])
    dense_m = np.linspace(path_m[:-1], path_m[1:], 1000).ravel()
    expected_m = min(abs(depth_by_opencv(ring_m, point_m)) for point_m in dense_m)
    assert gap_m(rows(ring_m), path_m) == pytest.approx(expected_m, abs=0.13)


def test_the_margin_is_the_least_from_both_boundaries_and_every_zone():
    rng = random.Random(0)
    outer_m, inner_m = star(0j, 500, 9, rng), star(100j, 450, 9, rng)
    zones_m = [star(middle_m, 60, 6, rng) for middle_m in (100, -150j, 2000)]
    fence = Fence(rows(outer_m), tuple(map(rows, zones_m)), rows(inner_m), zone_room_m=7.0)
    for _ in range(200):
        point_m = complex(rng.uniform(-400, 400), rng.uniform(-400, 400))
        margins_m = [depth_by_opencv(ring_m, point_m) for ring_m in (outer_m, inner_m)]
        margins_m += [-depth_by_opencv(zone_m, point_m) - 7 for zone_m in zones_m]
        assert fence.margin_m(point_m.real, point_m.imag) == pytest.approx(min(margins_m), abs=1e-2)


def test_a_bow_tie_crosses_itself_and_a_rectangle_does_not():
    corners = rows(rectangle(5j, 30, 20, 1.0))
    assert not crosses_itself(corners) and crosses_itself(corners[[0, 2, 1, 3]])
    assert enclosed_m2(corners) == pytest.approx(600)
