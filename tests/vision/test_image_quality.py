"""Frame quality, against what the detector really finds in spoiled pictures."""

import cv2
import numpy as np
import pytest

from payload.estimation.search.detection import DetectionModel
from payload.records.frame import FrameQuality, ImageFault
from payload.sim.fittings.frame_faults import spoil
from payload.sim.scenario import Camera, Fault
from payload.vision import ColourDetector
from payload.vision.image_quality import measure_quality


def ground(seed=0):
    """Detail at every scale, as in a photograph."""
    rng = np.random.default_rng(seed)
    layers = (rng.normal(0, 9, (240 // size, 320 // size)) for size in (1, 2, 4, 8, 16, 40))
    grain = sum(cv2.resize(layer, (320, 240)) for layer in layers)
    return np.clip(grain[..., None] + (90, 120, 115), 0, 255).astype(np.uint8)


def test_a_clear_frame_is_wholly_usable():
    assert measure_quality(ground(), needs_colour=True) == FrameQuality()


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (Fault.CAMERA_DARK, ImageFault.DARK),
        (Fault.CAMERA_OVEREXPOSED, ImageFault.OVEREXPOSED),
        (Fault.CAMERA_FOGGED, ImageFault.HAZY),
    ],
)
def test_each_fault_is_named(fault, named):
    quality = measure_quality(spoil(ground(), {fault}, Camera(), 0), True)
    assert quality.fault is named and quality.usable_share < 0.1


@pytest.mark.parametrize("sigma_px", [2.5, 4, 7])
def test_blur_is_measured_in_its_worst_direction(sigma_px):
    for blurred in (cv2.GaussianBlur(ground(), size, sigma_px) for size in ((0, 0), (1, 0))):
        assert 0.6 * sigma_px < measure_quality(blurred, True).blur_px < 2 * sigma_px


def test_sensor_noise_alone_is_blank():
    noise = np.random.default_rng(0).integers(20, 120, (240, 320, 3), np.uint8)
    assert measure_quality(noise, True).fault is ImageFault.BLANK


def test_only_the_covered_part_of_a_frame_is_unusable():
    image = ground()
    image[:, :160] //= 20
    assert (
        np.reshape(measure_quality(image, True).usable_percent, (4, 6)).tolist() == [[0] * 3 + [100] * 3] * 4
    )


def test_a_grey_frame_cannot_show_a_colour_but_can_show_white():
    grey = ground()[..., 1]
    assert measure_quality(grey, needs_colour=True).fault is ImageFault.NO_COLOUR
    assert measure_quality(grey, needs_colour=False) == FrameQuality()


@pytest.mark.parametrize("shape", [(1, 1, 3), (5, 700, 3), (97, 97, 4), (100, 100, 1)])
def test_any_size_of_frame_is_measured(shape):
    assert measure_quality(np.zeros(shape, np.uint8), True).usable_share == 0


def test_real_photographs_are_credited_no_more_than_the_detector_finds_in_them(data):
    paths = [
        *sorted(data.glob("flight/seneca/*.jpg"))[5::40],
        *sorted(data.glob("flight/cmac2018/*.jpg"))[1::6],
    ]
    images = [cv2.imread(str(path))[:600, :800].copy() for path in paths]
    for image in images:  # a 10-pixel blue marker, lit like the ground
        image[300:310, 400:410] = np.minimum(
            np.array([220, 80, 25]) * np.median(image.max(axis=2)) / 119, 255
        )
    model, detector = DetectionModel(10.0, 1.0, 3.0, 6.0), ColourDetector(["blue"])

    def stated_and_found(faults, **severity):
        spoiled = [spoil(image, faults, Camera(**severity), 0) for image in images]
        qualities = [measure_quality(image, True) for image in spoiled]
        stated = [
            quality.usable_share * model.chance(model.coarsening(quality.blur_px)) for quality in qualities
        ]
        found = [
            any(abs(b.x - 405) + abs(b.y - 305) < 8 for b in detector.detect(image)) for image in spoiled
        ]
        return np.mean(stated), np.mean(found)

    assert min(stated_and_found(())) > 0.85
    for fault, key, severities in (
        (Fault.CAMERA_DARK, "dark_share", (0.02, 0.004)),
        (Fault.CAMERA_OVEREXPOSED, "overexposure", (5, 30)),
        (Fault.CAMERA_FOGGED, "fog_transmission", (0.6, 0.3)),
        (Fault.CAMERA_BLURRED, "blur_px", (3, 8)),
    ):
        for severity in severities:
            stated, found = stated_and_found({fault}, **{key: severity})
            assert stated <= found + 0.15, (fault, severity)
