import csv
import math

import cv2
import numpy as np
import pytest

from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.settings import DetectSettings
from payload.vision.colour import ColourDetector, train_classifier
from payload.vision.colour.classifier import MARKER_PRIOR

RED, BLUE, GRASS, SOIL = (30, 30, 210), (200, 90, 30), (50, 120, 80), (60, 75, 140)
PURE = {
    "red": (0, 0, 255),
    "orange": (0, 128, 255),
    "yellow": (0, 255, 255),
    "green": (0, 255, 0),
    "cyan": (255, 255, 0),
    "blue": (255, 0, 0),
    "purple": (255, 0, 128),
    "pink": (180, 105, 255),
    "magenta": (255, 0, 255),
    "white": (255, 255, 255),
}


def scene(colour=RED, ground=GRASS, noise=0.0):
    """A 12 px square centred on (105.5, 65.5)."""
    image = np.full((240, 320, 3), ground, float)
    image[60:72, 100:112] = colour
    return (image + np.random.default_rng(0).normal(0, noise, image.shape)).clip(0, 255).astype(np.uint8)


def centres(blobs):
    return [(round(blob.x, 1), round(blob.y, 1)) for blob in blobs]


@pytest.mark.parametrize("ground", [(0, 0, 0), (128, 128, 128), GRASS])
@pytest.mark.parametrize("name", PURE)
def test_a_plain_square_is_its_own_colour_and_no_other(name, ground):
    image = scene(PURE[name], ground)
    (blob,) = ColourDetector([name.upper()]).detect(image)
    assert (blob.colour, blob.x, blob.y, blob.area_px, blob.at_edge) == (name, 105.5, 65.5, 144, False)
    assert (blob.length_px, blob.width_px, blob.solidity) == pytest.approx((12, 12, 1))
    others = set(PURE) - ({"pink", "magenta"} if name in ("pink", "magenta") else {name})
    assert not ColourDetector(sorted(others)).detect(image)


def test_black_is_darker_than_the_ground():
    assert centres(ColourDetector("black").detect(scene((5, 5, 5)))) == [(105.5, 65.5)]


@pytest.mark.parametrize("gains", [(0.25, 0.25, 0.25), (1.8, 1.8, 1.8), (1.15, 0.9, 1.15), (0.8, 1, 1.1)])
@pytest.mark.parametrize(("name", "colour"), [("red", RED), ("blue", BLUE), ("rare", BLUE)])
def test_exposure_and_cast_do_not_matter(name, colour, gains):
    (blob,) = ColourDetector([name]).detect(
        scene(np.multiply(colour, gains), np.multiply(gains, 100), noise=2)
    )
    assert (blob.x, blob.y) == pytest.approx((105.5, 65.5), abs=0.2)


def test_a_clipped_colour_keeps_its_hue_under_a_cast():
    assert centres(ColourDetector(["yellow"]).detect(scene((40, 255, 255), (105, 94, 122)))) == [
        (105.5, 65.5)
    ]


def test_a_bright_marker_is_not_the_shade_of_pale_ground():
    assert centres(ColourDetector(["red"]).detect(scene((95, 95, 250), (190, 200, 215)))) == [(105.5, 65.5)]


@pytest.mark.parametrize(
    ("names", "colour"), [(("cyan", "blue"), (220, 170, 20)), (("red", "orange"), (20, 70, 220))]
)
def test_a_hue_between_two_wanted_colours_is_one_blob(names, colour):
    image = scene(colour, noise=4)
    assert min(ColourDetector([name]).detect(image)[0].area_px for name in names) > 30
    (blob,) = ColourDetector(names).detect(image)
    assert (blob.x, blob.y) == pytest.approx((105.5, 65.5), abs=1)


def test_rare_scores_compare_between_exposures():
    detector = ColourDetector(["rare"])
    dark, bright, dull = (
        detector.detect(scene(np.multiply(colour, gain), np.multiply(GRASS, gain), noise=1))[0].score
        for colour, gain in ((BLUE, 0.4), (BLUE, 1), ((140, 110, 70), 1))
    )
    assert dark == pytest.approx(bright, rel=0.15)
    assert dull < 0.7 * min(dark, bright)


def test_centres_are_finer_than_a_pixel():
    detector, misses = ColourDetector(["red"]), []
    for left, top in np.random.default_rng(0).integers(200, 300, (20, 2)):
        fine = np.full((640, 640, 3), GRASS, np.uint8)
        fine[top : top + 68, left : left + 68] = RED
        (blob,) = detector.detect(cv2.resize(fine, (64, 64), interpolation=cv2.INTER_AREA))
        misses.append(math.dist((blob.x, blob.y), ((left + 34) / 10 - 0.5, (top + 34) / 10 - 0.5)))
    assert max(misses) < 0.15


def test_fragments_join_across_small_gaps_only():
    image = scene()
    image[:, 104:108] = GRASS
    assert centres(ColourDetector(["red"]).detect(image)) == [(105.5, 65.5)]
    assert sorted(centres(ColourDetector(["red"], join_px=3).detect(image))) == [(101.5, 65.5), (109.5, 65.5)]


def test_touching_colours_stay_apart():
    image = scene()
    image[60:72, 112:124] = BLUE
    found = {blob.colour: blob.x for blob in ColourDetector(["red", "blue"]).detect(image)}
    assert found == pytest.approx({"red": 105.5, "blue": 117.5}, abs=0.3)


def test_red_soil_is_not_red_but_a_marker_on_it_is():
    assert centres(ColourDetector(["red"]).detect(scene(RED, SOIL, noise=3))) == [(105.5, 65.5)]


def test_the_shaded_corner_of_an_orange_roof_is_no_marker():
    image = scene()
    image[30:100, 70:140] = (120, 160, 255)
    image[60:72, 100:112] = (65, 85, 165)
    assert not ColourDetector(["red"]).detect(image)
    assert ColourDetector(["red"]).detect(scene((65, 85, 165)))


@pytest.mark.parametrize("name", ["red", "blue", "green", "yellow"])
def test_a_frame_of_one_colour_is_one_blob(name):
    (blob,) = ColourDetector([name]).detect(np.full((480, 640, 3), PURE[name], np.uint8))
    assert (blob.x, blob.y, blob.area_px, blob.at_edge) == (319.5, 239.5, 640 * 480, True)


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2, 0.5])
def test_a_marker_survives_speckle(share):
    image = np.full((480, 640, 3), GRASS, np.uint8)
    image[np.random.default_rng(0).random((480, 640)) < share] = RED
    image[200:220, 300:320] = RED
    blobs = ColourDetector(["red"]).detect(image)
    assert len(blobs) <= DetectSettings().max_blobs
    assert (blobs[0].x, blobs[0].y) == pytest.approx((309.5, 209.5), abs=1.5)


@pytest.mark.parametrize("period", [1, 2, 8])
def test_the_densest_patterns_stay_bounded(period):
    colours = np.array([PURE[name] for name in ("red", "blue", "yellow")], np.uint8)
    image = colours[(np.arange(200)[:, None] + np.arange(1001) // period) % 3]
    assert len(ColourDetector(["red", "blue", "yellow"], max_blobs=10).detect(image)) <= 10


def test_many_equal_markers_fill_the_limit():
    tile = np.full((20, 20, 3), GRASS, np.uint8)
    tile[5:15, 5:15] = RED
    assert len(ColourDetector(["red"]).detect(np.tile(tile, (30, 40, 1)))) == DetectSettings().max_blobs


def test_any_layout_of_a_frame_gives_the_same_blobs():
    image, detector = scene(noise=2), ColourDetector(["red", "rare"])
    detector.warm_up()
    for same in (
        np.asfortranarray(image),
        np.repeat(image, 2, axis=1)[:, ::2],
        cv2.cvtColor(image, cv2.COLOR_BGR2BGRA),
        np.frombuffer(image.tobytes(), np.uint8).reshape(image.shape),
    ):
        assert detector.detect(same) == detector.detect(image) != []
    assert image.flags.writeable
    assert centres(ColourDetector(["white"]).detect(scene(255, 90)[..., 0])) == [(105.5, 65.5)]
    for shape in ((0, 0, 3), (0, 5), (1, 1, 3), (1, 50, 1), (50, 1, 4)):
        assert detector.detect(np.zeros(shape, np.uint8)) == []


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (None, "NoneType"),
        (np.zeros((4, 4, 3)), "float64"),
        (np.zeros((4, 4, 2), np.uint8), r"\(4, 4, 2\)"),
        (np.zeros(4, np.uint8), r"\(4,\)"),
        (np.broadcast_to(np.uint8(0), (20_000, 20_000, 3)), "limit"),
    ],
)
def test_an_unusable_frame_is_refused(frame, cause):
    with pytest.raises(InputError, match=cause):
        ColourDetector(["red"]).detect(frame)


@pytest.mark.parametrize(
    ("colours", "options", "cause"),
    [
        (["ornage"], {}, "did you mean orange"),
        ([], {}, "nothing to look for"),
        (["red"], {"join_px": -1}, "join_px"),
        (None, {"hsv": {"a": {"hue_deg": (0, 360)}, "b": {"hue_deg": (10, 20)}}}, "earlier one covers it"),
        (None, {"hsv": {"a": {"hue_deg": (0, 9), "value": (0.9, 0.2)}}}, r"value must be \[low, high\]"),
    ],
)
def test_unusable_choices_are_refused(colours, options, cause):
    with pytest.raises(InputError, match=cause):
        ColourDetector(colours, **options)


def test_a_range_from_the_settings_file_wraps_through_red(tmp_path):
    path = tmp_path / "payload.toml"
    path.write_text("[detect.hsv.Jacket]\nhue_deg = [350, 10]\nsaturation = [0.6, 1]\n")
    detector = ColourDetector.from_settings(load_settings(path).detect)
    assert detector.colours == ("jacket",)
    for colour, count in (((50, 30, 210), 1), ((30, 50, 210), 1), ((30, 80, 210), 0), ((110, 110, 210), 0)):
        assert len(detector.detect(scene(colour))) == count


def test_a_trained_classifier_finds_what_has_no_name():
    rng, khaki, sand = np.random.default_rng(0), (70, 125, 120), (130, 160, 195)
    marker, ground = (rng.normal(colour, 4, (2000, 3)).astype(np.uint8) for colour in (khaki, sand))
    detector = ColourDetector(classifier=train_classifier({"Tent": marker}, ground))
    for gain in (0.6, 1, 1.25):
        (blob,) = detector.detect(scene(np.multiply(khaki, gain), np.multiply(sand, gain), noise=2))
        assert (blob.colour, round(blob.x - 0.5), round(blob.y - 0.5)) == ("tent", 105, 65)
    assert not detector.detect(scene(BLUE, sand))
    with pytest.raises(InputError, match="pixels of tent"):
        train_classifier({"tent": marker[:3]}, ground)


def test_pixels_common_to_both_classes_leave_the_prior():
    pixels = np.full((100, 3), (59, 123, 99), np.uint8)
    probability = train_classifier({"a": pixels}, pixels).probability.reshape(32, 32, 32)
    assert probability[7, 15, 12] / 255 == pytest.approx(MARKER_PRIOR, abs=0.005)


def test_the_real_flight_shows_its_markers_and_nothing_else(data):
    folder = data / "flight" / "cmac2018"
    labels = list(csv.DictReader((folder / "pixels_model_labelled.csv").read_text().splitlines()))
    blue, red, rare = (ColourDetector([name]) for name in ("blue", "red", "rare"))
    marker_scores, other_scores = [], [0.0]
    for path in sorted(folder.glob("*.jpg")):
        image = cv2.imread(str(path))
        own = {
            row["marker"]: (float(row["x_px"]), float(row["y_px"]))
            for row in labels
            if row["image"] == path.name
        }

        def named(blobs, within_px, own=own):
            return [
                next((n for n, at in own.items() if math.dist(at, (b.x, b.y)) < within_px), "") for b in blobs
            ]

        assert sorted(named(blue.detect(image), 2)) == sorted(name for name in own if "blue" in name)
        assert all("red" in name for name in named(red.detect(image), 6))
        blobs = rare.detect(image)
        assert sorted(filter(None, named(blobs, 1.5))) == sorted(own)
        for name, blob in zip(named(blobs, 1.5), blobs, strict=True):
            (marker_scores if name else other_scores).append(blob.score)
    assert min(marker_scores) > max(other_scores)


def test_the_paddock_has_three_rare_objects_and_no_red_soil(data):
    image = cv2.imread(str(data / "ground" / "cuav_paddock.png"))
    objects = [(1032, 666), (1057, 890), (1195, 638)]
    assert np.allclose(sorted(centres(ColourDetector(["rare"]).detect(image))), objects, atol=2)
    assert all(math.dist(at, objects[2]) < 6 for at in centres(ColourDetector(["red"]).detect(image)))


@pytest.mark.parametrize("exposure", [0.7, 1.0, 1.2])
@pytest.mark.parametrize(
    ("colour", "is_blue"),
    [((125, 74, 68), False), ((115, 47, 14), True), ((200, 125, 110), True)],
    ids=["skylit tarmac", "tarp in shade", "faded tarp in the sun"],
)
def test_shadow_on_tarmac_is_not_blue_but_a_tarp_is(colour, is_blue, exposure):
    image = scene(colour, ground=(70, 120, 95), noise=2)
    image[:, :40] = (205, 188, 200)
    blobs = ColourDetector(["blue"]).detect(cv2.convertScaleAbs(image, alpha=exposure))
    assert centres(blobs) == ([(105.5, 65.5)] if is_blue else [])
