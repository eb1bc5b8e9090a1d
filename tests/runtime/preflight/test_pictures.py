"""Exposure and focus, on a picture that is spoiled in linear light as a camera would spoil it."""

import cv2
import numpy as np
import pytest

from payload.records.frame import Frame
from payload.runtime.preflight.camera import check_pictures
from payload.settings import Settings
from payload.studies.benchmarks.harness import Bench

GAMMA = 2.2


def taken(ground, stops=0.0, blur_px=0.0):
    light = (ground.astype(np.float32) / 255) ** GAMMA * 2**stops
    light = cv2.GaussianBlur(light, (0, 0), blur_px) if blur_px else light
    noise = np.random.default_rng(0).normal(0, 1, light.shape)
    return (255 * light ** (1 / GAMMA) + noise).clip(0, 255).astype(np.uint8)


def findings(left, right=None, **settings):
    return list(check_pictures(Frame(0, 0.0, left, right=right), Settings(**settings)))


@pytest.mark.parametrize(
    ("spoiled", "words"),
    [({"stops": 2.7}, "clipped"), ({"stops": -7}, "too dark"), ({"blur_px": 5}, "blurred")],
)
def test_a_spoiled_picture_is_named_with_its_fault(spoiled, words):
    ground = Bench().picture(640, 480).bgr
    good, bad = taken(ground), taken(ground, **spoiled)
    assert findings(good, good) == []
    (found,) = findings(good, bad, camera={"exposure_s": 0.001})
    assert "right picture" in found.detail
    assert words in found.detail
    assert ("exposure_s" in found.fix) == ("stops" in spoiled)
    assert findings(bad, thermal={"enabled": True}) == []


def test_real_photographs_pass_until_they_are_defocused(data):
    for path in Bench(data=data).photographs()[:3]:
        ground = Bench(image=path).picture(640, 480).bgr
        assert findings(taken(ground)) == []
        assert "blurred" in findings(taken(ground, blur_px=5))[0].detail
