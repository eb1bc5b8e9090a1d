"""Files that earlier releases wrote still open, whole. They are kept outside the repository."""

import json
import os
import shutil
import struct
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from payload.adapters.flight_log.saved_targets import load_targets
from payload.adapters.formats.lens.lens_file import load_lens
from payload.adapters.formats.markers.classifier_file import load_classifier, save_classifier
from payload.adapters.formats.results.search_map_file import MAGIC, load_state
from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.sim.scenario import Fault, load_scenario
from payload.studies.campaign.journal import Journal
from payload.studies.campaign.plan import make_plan
from tests.needs import lacking

RELEASED = Path(os.environ.get("PAYLOAD_RELEASED", Path(__file__).resolve().parents[2] / "shared/released"))


@pytest.fixture
def stored(tmp_path):
    if not RELEASED.is_dir():
        lacking(f"needs the released files in {RELEASED} (or set PAYLOAD_RELEASED)")
    return shutil.copytree(RELEASED / "51ace03/stored", tmp_path / "stored", copy_function=shutil.copyfile)


def test_settings_and_scenario(stored):
    settings, scenario = load_settings(stored / "payload.toml"), load_scenario(stored / "scenario.toml")
    assert (settings.camera.width, settings.search.area) == (640, stored / "area.geojson")
    assert scenario.aircraft.autopilot == "px4"
    assert Fault.LINK_LOST in {event.fault for event in scenario.events}


def test_saved_targets(stored):
    written = json.loads((stored / "resume.json").read_text())["state"]["targets"]
    fields = ("id", "colour", "sightings", "lat_deg", "lon_deg", "alt_amsl_m", "size_m")
    targets = load_targets(stored / "resume.json").targets
    assert [[getattr(t, name) for name in fields] for t in targets] == [
        [t[name] for name in fields] for t in written
    ]
    np.testing.assert_array_equal(targets[0].covariance_ne_m2, written[0]["covariance_ne_m2"])


def test_lens(stored):
    lens = load_lens(stored / "lens.yaml")
    assert (lens.width, lens.height) == (1640, 1232)
    np.testing.assert_allclose(lens.project((1e-3, 0, 1)), (810.17677 + 1.33246, 618.59094), atol=1e-3)


def test_classifier(stored):
    save_classifier(stored / "again.json", load_classifier(stored / "classifier.json"))
    old, again = (json.loads((stored / name).read_text()) for name in ("classifier.json", "again.json"))
    assert again == old


def test_search_map(stored):
    path = stored / "search-map.state"
    _, key = struct.unpack_from("<HI", path.read_bytes(), len(MAGIC))
    assert any(zlib.decompress(load_state(path, key)))


def test_a_campaign_resumes_from_its_results(stored):
    with closing(Journal(stored / "results.jsonl", make_plan("geolocation", ["standard"]))) as journal:
        assert journal.earlier["standard", 0].measurements["error_m"] == pytest.approx(0.43942607)


def test_old_results_are_not_taken_for_those_of_a_changed_new_parameter(stored):
    plan = make_plan("geolocation", ["standard"], ["attitude_scale=[2, 2]"])
    with pytest.raises(InputError, match="holds results for attitude_scale"):
        Journal(stored / "results.jsonl", plan)
