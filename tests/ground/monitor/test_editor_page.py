"""The editor's files and photo, the hand-over, and a restart of the monitor, in Chromium."""

import contextlib
import io
import json
import re

import cv2
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.live.watched import WatchedFlight
from payload.sim.scenario import Scenario
from tests.ground.monitor.browsing import (
    MARKUP,
    download,
    draw,
    look,
    named,
    on_a_phone,
    pixel_of,
    press,
    send_task,
    watch,
    zoom_to,
)
from tests.ground.monitor.served import served
from tests.ground.monitor.test_editor import at, geojson, square
from tests.ground.monitor.test_layers import Server
from tests.ground.monitor.test_map import LAT, LON

SCENARIO = {
    "home": {"lat_deg": LAT, "lon_deg": LON},
    "aircraft": {"kind": "copter", "height_m": 40, "mode": "guided"},
    "camera": {"frames": "blobs", "rate_hz": 3},
    "markers": [{"north_m": 4, "east_m": -7}, {"north_m": -5, "east_m": 3}],
}
SETTINGS = {
    "camera": {"width": 640, "height": 480},
    "loop": {"rate_hz": 5},
    "vehicle": {"kind": "copter"},
    "guidance": {"enabled": True, "fence_radius_m": 400},
}
PLAN = geojson(
    **{MARKUP: square(0, 0, 70), "South": square(-200, 0, 60), "NO FLY - mast": square(45, 45, 12)}
)


def choose_file(page, button, name, data):
    with page.expect_file_chooser() as opened:
        press(page, button)
    opened.value.set_files({"name": name, "mimeType": "application/octet-stream", "buffer": data})


def photo_on_its_side():
    """As a phone saves it. Upright, its top half is a blue jacket and its bottom half is grey."""
    pixels, exif, out = np.full((300, 400, 3), 128, np.uint8), Image.Exif(), io.BytesIO()
    pixels[:, :200], exif[0x0112] = (20, 60, 200), 6
    Image.fromarray(pixels).save(out, "JPEG", exif=exif)
    return out.getvalue()


@pytest.mark.timeout(900)
def test_files_a_photo_a_hand_over_and_a_restart(page, tmp_path):
    requested, complaints = watch(page)
    flight, tiles = Flight(Scenario.model_validate(SCENARIO), Settings.model_validate(SETTINGS)), Server()
    maps = "--tiles", tiles.template, "--tile-cache", tmp_path / "cache"
    with (
        contextlib.closing(tiles),
        contextlib.closing(WatchedFlight(flight)) as watched,
        served(tmp_path, "monitor", "--link", watched.url, *maps) as (_, url),
    ):
        page.goto(url)
        hand_over_one_find_and_reject_the_other(page, tmp_path)
        press(page, "Edit task")
        import_a_plan(page, tmp_path)
        learn_a_colour(page, tmp_path)
        make_mistakes(page)
        look(page, tmp_path, "editor")
        send_task(page, MARKUP, "NO FLY - mast", "red, clothing 1, about 0.6 m")
        press(page, "Search")
        look(page, tmp_path, "question")
        press(page, "Yes, send it")
        expect(page.locator(".tasks")).to_contain_text(re.compile("Probability of detection [1-9]"))
        expect(page.locator("#evil")).to_have_count(0)
        assert not complaints and [each for each in requested if not each.startswith((url, "data:"))] == []
        assert tiles.asked
        page.goto("about:blank")

    with served(tmp_path, "monitor", "--link", tmp_path / "unplugged", *maps) as (_, url):
        page.goto(url)
        expect(page.locator(".alarms")).to_contain_text("this is what was saved earlier")
        expect(page.locator(".find .verdict")).to_have_text(
            ["before a restart", "REJECTED, before a restart"]
        )
        expect(page.locator(".shape-zone").first).to_be_attached()
        page.wait_for_function(
            "() => [...document.images].some((i) => /online.1/.test(i.src) && i.naturalWidth)"
        )
        look(page, tmp_path, "restarted")
        press(page, "Download")
        kinds = {each["geometry"]["type"] for each in json.loads(download(page, "GeoJSON"))["features"]}
        assert kinds == {"Point", "Polygon"}
        press(page, "Clear earlier results")
        press(page, "Yes, clear it")
        expect(page.locator(".find")).to_have_count(0)
    assert (tmp_path / "monitor-252.json.1.bak").exists()


def hand_over_one_find_and_reject_the_other(page, folder):
    kept, rejected = (page.locator(".find", has_text=f"T{number} red") for number in (1, 2))
    press(kept, "Hand over")
    text = page.locator(".handover .copied")
    expect(text).to_contain_text(re.compile(r"T1 red.*UTM 55H.*From home: \d m, bearing", re.S))
    code = cv2.imdecode(np.frombuffer(page.locator(".handover img").screenshot(), np.uint8), 0)
    link = cv2.QRCodeDetector().detectAndDecode(code)[0]
    assert np.array(re.match(r"geo:(.*?),(.*?)\?", link).groups(), float) == pytest.approx(
        (LAT, LON), abs=2e-4
    )
    look(page, folder, "hand-over")
    press(rejected, "Reject")
    press(rejected, "Hand over")
    expect(page.locator(".handover")).to_contain_text("REJECTED: send nobody")
    expect(page.locator(".handover img")).to_be_hidden()
    press(page, "Download")
    kml = download(page, "KML")
    assert "T1 red" in kml and "T2 red" not in kml
    page.get_by_role("checkbox").click()
    expect(page.locator(".downloads a[href*=rejected]")).to_have_count(3)
    assert "REJECTED T2" in download(page, "GPX")
    press(page, "Close")
    with on_a_phone(page):
        expect(named(kept, "Accept")).to_be_in_viewport(ratio=1)
        named(page, "Search").click(force=True)
        expect(page.locator(".toast")).to_contain_text("Search: there is no area yet")


def import_a_plan(page, folder):
    choose_file(page, "Import file", "notes.kml", b"hello")
    expect(page.locator(".complaint")).to_contain_text("notes.kml")
    choose_file(page, "Import file", "plan.geojson", PLAN)
    rows = page.locator(".row-listed")
    expect(rows.locator(".bg-primary")).to_have_text(["Leave out", "Leave out", "Keep-out"])
    press(rows.first, "Area")
    look(page, folder, "import", ("phone", "laptop"))
    press(page, "Add to the task")
    expect(page.locator(".part .caption")).to_have_text([MARKUP, "NO FLY - mast"])


def learn_a_colour(page, folder):
    choose_file(page, "From a photo", "jacket.jpg", photo_on_its_side())
    photo = page.locator(".clothing img")
    expect(photo).to_have_js_property("naturalWidth", 300)
    size = photo.bounding_box()
    photo.click(position={"x": 0.2 * size["width"], "y": 0.8 * size["height"]})
    expect(page.locator(".step")).to_contain_text("too dull")
    photo.click(position={"x": 0.8 * size["width"], "y": 0.2 * size["height"]})
    look(page, folder, "photo", ("phone", "laptop"))
    press(page, "Look for this colour")
    press(page, "Jacket")


def make_mistakes(page):
    zoom_to(page, [at(-110, -110), at(110, 110)])
    draw(page, "Landing site", at(45, 45))
    expect(page.locator(".estimate")).to_contain_text("landing site is in a keep-out zone")
    expect(named(page, "Send task")).to_be_disabled()
    press(page, "Undo")
    press(page, "Last known")
    for typed, shown, words in (
        ("here", ".drawing .error", "here"),
        ("{}, {}".format(*at(-30, 0)), ".part-last_known", "30 m south"),
    ):
        page.get_by_placeholder("or type a position").fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator(shown)).to_contain_text(words)
    expect(page.locator(".corner")).to_have_count(8)
    page.mouse.move(*pixel_of(page, at(-70, -70)))
    page.mouse.down()
    page.mouse.move(*pixel_of(page, at(-90, -90)), steps=3)
    page.mouse.up()
    expect(page.locator(".part-area")).to_contain_text("2.2 ha")
    page.reload()
    press(page, "Edit task")
    expect(page.locator(".estimate")).to_contain_text(re.compile("probability of detection.*Not sent yet"))
