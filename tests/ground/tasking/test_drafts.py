import random

import cv2
import numpy as np
import pytest

from payload.errors import InputError
from payload.ground.tasking.drafts import colour_from_photo, simplified
from payload.guidance.tasking.overlay import settings_under
from payload.records.tasking import Tasking
from payload.settings import Settings
from payload.studies.support.task_shapes import HOME, shape, star
from payload.vision import ColourDetector
from tests.geometry.test_rings import depth_by_opencv

RED, BLUE, ORANGE, LIME = (35, 30, 200), (190, 80, 20), (10, 110, 245), (30, 240, 190)
SOIL, GRASS = (70, 100, 135), (50, 115, 70)


def photo(*cloths_bgr):
    """Folded cloth on a grey floor, in stripes if there are several."""
    image = np.full((300, 400, 3), 150.0)
    for index, bgr in enumerate(cloths_bgr):
        width = 240 // len(cloths_bgr)
        image[50:250, 80 + index * width : 80 + (index + 1) * width] = bgr
    image *= 0.85 + 0.15 * np.sin(np.arange(300) / 5)[:, None, None]
    image += np.random.default_rng(0).normal(0, 5, image.shape)
    return cv2.imencode(".jpg", image.clip(0, 255).astype(np.uint8))[1].tobytes()


@pytest.mark.parametrize("cloth", [RED, BLUE, ORANGE, LIME])
def test_a_learnt_colour_finds_that_cloth_in_other_light_and_nothing_else(cloth):
    learnt = colour_from_photo("Jacket", photo(cloth))
    frame = np.full((120, 400, 3), GRASS, float)
    frame[60:] = SOIL
    for column, bgr in enumerate((RED, BLUE, ORANGE, LIME)):
        frame[26:34, 50 + 100 * column :][:, :8] = bgr
    frame = frame * (0.76, 0.7, 0.68) + np.random.default_rng(1).normal(0, 3, frame.shape)
    detector = ColourDetector.from_settings(settings_under(Tasking(learnt=(learnt,)), Settings()).detect)
    (blob,) = detector.detect(frame.clip(0, 255).astype(np.uint8))
    assert (blob.colour, blob.x // 100) == ("jacket", (RED, BLUE, ORANGE, LIME).index(cloth))


@pytest.mark.parametrize(
    "cloth", [(128, 128, 128), (20, 20, 25), (120, 160, 180), (30, 60, 100), (40, 90, 80)]
)
def test_a_colour_that_the_ground_has_is_refused(cloth):
    with pytest.raises(InputError, match="too dull"):
        colour_from_photo("coat", photo(cloth))


def test_two_colours_need_a_point():
    with pytest.raises(InputError, match="more than one colour"):
        colour_from_photo("coat", photo(RED, BLUE))
    low_deg, high_deg = colour_from_photo("coat", photo(RED, BLUE), at=(0.7, 0.5)).hue_deg
    assert low_deg < 219 < high_deg < low_deg + 40
    with pytest.raises(InputError, match="cannot be read"):
        colour_from_photo("coat", photo(RED)[:200])


def test_a_walked_outline_is_thinned_to_fit_and_the_zones_are_not():
    walked_m, zone = star(0j, 400, 3000, random.Random(0), 0.002), shape(star(0j, 50, 72, random.Random(1)))
    task = simplified(Tasking(areas=(shape(walked_m),), keep_out=(zone,)))
    assert task.keep_out == (zone,) and 100 < sum(map(len, task.rings)) <= 500
    north_m, east_m = HOME.to_ne(*np.array(task.areas[0].outline_deg).T)
    assert max(abs(depth_by_opencv(north_m + 1j * east_m, corner_m)) for corner_m in walked_m) < 1.5
