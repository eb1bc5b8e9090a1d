import json
import math
import shutil
import struct
import zipfile

import cv2
import numpy as np
import pytest
from PIL.ExifTags import Base

from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.formats.autopilot.log_file import read_autopilot_log
from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.records.telemetry import Position
from payload.runtime.replay.from_folder import open_folder
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from payload.settings import Settings
from tests.adapters.formats.photos.samples import dji, gps_tags, write_photo
from tests.runtime import straight_pass as flight


def replay_folder(folder, **options):
    config = folder / "payload.toml"
    settings = load_settings(config if config.exists() else None)
    recording = open_folder(folder, settings, ignore=[config], **options)
    return play(recording, folder.with_name("out"), lambda _: None)


def replay_log(path, tmp_path, **changes):
    recording = open_log(path, Settings(**changes) if changes else None, tmp_path)
    return play(recording, tmp_path / "again", lambda _: None)


def assert_found(replayed, frames=8):
    (target,) = replayed.targets
    assert target.confirmed and replayed.frames == frames and not replayed.skipped
    assert flight.miss_m(target.lat_deg, target.lon_deg) < 0.3


@pytest.fixture
def folder(tmp_path):
    return flight.write_folder(tmp_path / "flight")


def test_frames_timed_by_name_give_the_agreed_geojson(folder, caplog):
    replayed = replay_folder(folder)
    assert_found(replayed)
    assert not caplog.records
    collection = json.loads(replayed.log_path.with_name("targets.geojson").read_text())
    (feature,) = collection["features"]
    found = feature["properties"]
    assert (collection["type"], feature["geometry"]["type"]) == ("FeatureCollection", "Point")
    assert feature["geometry"]["coordinates"] == pytest.approx(flight.MARKER[::-1], abs=1e-5)
    assert (found["id"], found["colour"], found["confirmed"], found["velocity_ne_m_s"]) == (
        1,
        "red",
        True,
        [0, 0],
    )
    assert found["alt_amsl_m"] == pytest.approx(flight.HOME[2], abs=0.5) and found["sightings"] >= 5
    major_m = math.sqrt(5.991 * np.linalg.eigvalsh(found["covariance_ne_m2"]).max())
    assert found["radius_95_m"] == pytest.approx(major_m, abs=0.01)
    assert found["first_seen_utc"].startswith("2024-05-31T14:03:0")


def test_a_messy_folder_gives_the_same_place_and_says_what_it_skipped(tmp_path, caplog):
    folder = flight.write_folder(tmp_path / "flight", lambda t_s: "DCIM/" + flight.utc_name(t_s).upper())
    (folder / "flight.tlog").rename(folder / "FLIGHT.TLOG")
    first = min((folder / "DCIM").iterdir())
    (folder / "notes.docx").write_text("x")
    (folder / "._hidden.jpg").write_text("x")
    (folder / "firmware.bin").write_bytes(bytes(100))
    (folder / flight.utc_name(1.0)).write_bytes(first.read_bytes()[:200])
    (folder / flight.utc_name(1.1)).write_bytes(b"")
    shutil.copy(first, folder / flight.utc_name(60))
    shutil.copy(first, folder / f"Copy of {first.name}")
    shutil.copy(first, folder / "map.png")
    cv2.imwrite(str(folder / f"small{first.name}"), np.zeros((24, 32, 3), np.uint8))
    (folder / "loop").symlink_to(folder)
    assert_found(replay_folder(folder))
    for words in ("notes.docx", "firmware.bin", "damaged", "after the", "same time", "map.png", "32x24"):
        assert words in caplog.text
    assert "hidden" not in caplog.text


@pytest.mark.parametrize(
    ("heading", "time"),
    [("time", lambda t_s: flight.moment(t_s).isoformat()), ("boot_s", lambda t_s: flight.START_BOOT_S + t_s)],
)
def test_frames_timed_by_a_table(tmp_path, heading, time):
    folder = flight.write_folder(tmp_path / "flight", lambda t_s: f"frames/{100 - 4 * t_s:.0f}.png")
    rows = [f"C:\\flight\\{100 - 4 * t_s:.0f}.PNG,{time(t_s)}" for t_s in flight.FRAME_TIMES_S]
    (folder / "times.csv").write_text("\n".join([f"file,{heading}", *rows]))
    assert_found(replay_folder(folder))


def test_exif_in_local_time_is_refused_with_the_offset_that_works(folder):
    for index, t_s in enumerate(flight.FRAME_TIMES_S):
        (folder / flight.utc_name(t_s)).unlink()
        clock, fraction = flight.moment(t_s + 7200).strftime("%Y:%m:%d %H:%M:%S.%f").split(".")
        exif = {Base.DateTimeOriginal: clock, Base.SubsecTimeOriginal: fraction}
        write_photo(folder / f"IMG_{index}.JPG", flight.picture(t_s), exif, orientation=8)
    with pytest.raises(InputError, match=r"do not overlap.*14:03:00.*--time-offset=-7200$"):
        replay_folder(folder)
    assert_found(replay_folder(folder, time_offset_s=-7200))


def test_photos_that_carry_their_pose_and_lens_need_nothing_else(tmp_path):
    (tmp_path / "photos").mkdir()
    focal_px = flight.WIDTH / 2 / math.tan(math.radians(flight.HFOV_DEG / 2))
    exif = {Base.FocalLength: 4.0, Base.FocalPlaneXResolution: focal_px / 4, Base.FocalPlaneResolutionUnit: 4}
    for index, t_s in enumerate(np.linspace(3, 5, 8)):
        yaw_deg = 45 * index - 170
        xmp = dji(RelativeAltitude=50, AbsoluteAltitude=450, GimbalPitchDegree=-90, GimbalYawDegree=yaw_deg)
        image, gps = flight.picture(t_s, math.radians(yaw_deg)), gps_tags(*flight.place(t_s))
        write_photo(tmp_path / "photos" / f"DJI_{index}.JPG", image, exif, gps, xmp)
    replayed = replay_folder(tmp_path / "photos")
    assert_found(replayed)
    assert replay_log(replayed.log_path, tmp_path).targets == replayed.targets


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: (folder / "flight.tlog").unlink(), "no autopilot log"),
        (lambda folder: (folder / "flight.tlog").write_text("text"), "holds no telemetry"),
        (
            lambda folder: shutil.copy(folder / "flight.tlog", folder / "b.tlog"),
            "b.tlog and flight.tlog.*--log",
        ),
        (lambda folder: [path.unlink() for path in folder.glob("*.png")], "no frames"),
        (lambda folder: [p.write_bytes(p.read_bytes()[:200]) for p in folder.glob("*.png")], "can be read"),
        (lambda folder: [p.rename(folder / p.name[12:]) for p in list(folder.glob("*.png"))], "has a time"),
        (
            lambda folder: (folder / "payload.toml").write_text(
                "[camera]\nwidth=1920\nheight=1080\nhfov_deg=60"
            ),
            "320x240.*1920x1080|1920x1080.*320x240",
        ),
    ],
)
def test_an_unusable_folder_is_refused_and_earlier_results_stay(folder, spoil, message):
    out = replay_folder(folder).log_path.parent
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    spoil(folder)
    with pytest.raises(InputError, match=message):
        replay_folder(folder)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def with_lens_and_terrain(folder):
    matrix = [[277.1, 0, 159.5], [0, 277.1, 119.5], [0, 0, 1]]
    lens = cv2.FileStorage(str(folder / "lens.yaml"), cv2.FILE_STORAGE_WRITE)
    for name, value in {"image_width": 320, "image_height": 240, "camera_matrix": np.array(matrix)}.items():
        lens.write(name, value)
    lens.write("distortion_coefficients", np.array([[0.01, 0, 0, 0, 0]]))
    lens.release()
    with zipfile.ZipFile(folder / "N47E008.hgt.zip", "w", zipfile.ZIP_DEFLATED) as tile:
        tile.writestr("N47E008.hgt", struct.pack(">h", 400) * 1201**2)
    return '[camera]\ncalibration = "lens.yaml"\n[terrain]\nfile = "N47E008.hgt.zip"\n'


def test_a_log_replays_exactly_without_the_files_that_it_was_made_from(folder, tmp_path):
    (folder / "payload.toml").write_text(with_lens_and_terrain(folder))
    first = replay_folder(folder)
    assert_found(first)
    shutil.rmtree(folder)
    again = replay_log(first.log_path, tmp_path)
    assert again.targets == first.targets
    assert (tmp_path / "again/targets.geojson").read_bytes() == (
        tmp_path / "out/targets.geojson"
    ).read_bytes()
    pictures = [list(FlightLog(run.log_path).read("/thumbnails", "/frames")) for run in (first, again)]
    assert pictures[0] and pictures[0] == pictures[1]


def test_a_file_too_large_to_store_is_asked_for_by_name(folder, tmp_path):
    (folder / "payload.toml").write_text(with_lens_and_terrain(folder) + "[record]\nmax_file_mb = 0.001\n")
    first = replay_folder(folder)
    moved = (folder / "N47E008.hgt.zip").rename(tmp_path / "N47E008.hgt.zip")
    with pytest.raises(InputError, match=r"terrain\.file.*--config"):
        replay_log(first.log_path, tmp_path)
    assert replay_log(first.log_path, tmp_path, terrain={"file": moved}).targets == first.targets


def test_a_log_replays_with_other_settings(folder, tmp_path):
    first = replay_folder(folder)
    assert replay_log(first.log_path, tmp_path, detect={"colours": ["red"]}).targets == first.targets
    too_small = replay_log(first.log_path, tmp_path, detect={"max_size_m": 1.0})
    assert (too_small.frames, too_small.targets) == (8, [])
    (tilted,) = replay_log(first.log_path, tmp_path, camera={"mount_deg": (0, -85, 0)}).targets
    assert tilted.lat_deg > first.targets[0].lat_deg + 2e-5

    detected_again = replay_log(first.log_path, tmp_path, detect={"colours": ["red", "blue"]})
    assert detected_again.frames == 4  # those that the log kept, one a second
    assert flight.miss_m(detected_again.targets[0].lat_deg, detected_again.targets[0].lon_deg) < 0.3


def test_a_cut_log_replays_up_to_the_cut(folder, tmp_path, caplog):
    whole = replay_folder(folder).log_path.read_bytes()
    (tmp_path / "cut.mcap").write_bytes(whole[: len(whole) * 6 // 10])
    assert 0 < replay_log(tmp_path / "cut.mcap", tmp_path).frames < 8
    assert "not closed" in caplog.text


@pytest.mark.parametrize("name", ["bin/copter_log171.bin", "ulg/esc_status_log.ulg"])
def test_frames_find_their_pose_in_real_onboard_logs(data, tmp_path, name):
    log = read_autopilot_log(data / "logs" / name)
    top = max((r for r in log.telemetry if isinstance(r, Position)), key=lambda r: r.alt_above_home_m)
    (tmp_path / "flight").mkdir()
    image = flight.picture(flight.MARKER_NE_M[0] / flight.SPEED_M_S)
    cv2.imwrite(str(tmp_path / "flight" / f"{top.received_s + log.utc_offset_s:.3f}.png"), image)
    (target,) = replay_folder(tmp_path / "flight", log_file=data / "logs" / name).targets
    assert flight.miss_m(target.lat_deg, target.lon_deg, (top.lat_deg, top.lon_deg)) < top.alt_above_home_m
