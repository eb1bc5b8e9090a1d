import json
import re
from pathlib import Path

import pytest

from payload.adapters.settings_file import load_settings
from payload.cli.commands.settings import command
from payload.extras import describe_extra
from payload.settings import Settings
from payload.settings.keys import keys_of

ROOT = Path(__file__).parents[2]
AWKWARD = r"""
[detect.hsv."my \"best\" jacket"]
hue_deg = [350, 25]
[downlink]
name = "Öko\n\u007f🛩"
[camera]
calibration = "lens #1.yaml"
[approach]
waypoints = [[1, 2, 30], [1.5, 2, 40]]
"""


def every_key(model):
    for key in keys_of(model):
        yield key
        yield from every_key(key.table) if key.table else ()


def test_every_key_is_described():
    assert [key.name for key in every_key(Settings) if not key.meaning.endswith(".")] == []


def test_the_defaults_are_printed_with_meaning_unit_and_range(capsys):
    command()
    printed = capsys.readouterr().out
    assert [key.name for key in every_key(Settings) if not re.search(rf"\b{key.name}\b", printed)] == []
    assert "# A plane's greatest bank. Unit: degrees. Allowed: 5 to 70.\nmax_bank_deg = 35.0\n" in printed
    assert 'Allowed: "plane", "copter".\nkind = "plane"\n' in printed


@pytest.mark.parametrize(
    "text",
    ["", AWKWARD, (ROOT / "config/jetson-copter.toml").read_text()],
    ids=["defaults", "awkward", "example"],
)
def test_what_is_printed_loads_as_the_same_settings_from_another_folder(tmp_path, capsys, text):
    given, printed = tmp_path / "given.toml", tmp_path / "elsewhere" / "printed.toml"
    given.write_text(text, "utf-8")
    printed.parent.mkdir()
    command(given)
    printed.write_text(capsys.readouterr().out, "utf-8")
    assert load_settings(printed) == load_settings(given)


def test_a_changed_value_is_shown_beside_its_default(tmp_path, capsys):
    (tmp_path / "a.toml").write_text("vehicle.max_bank_deg = 20")
    command(tmp_path / "a.toml")
    assert "Default: 35.0.\nmax_bank_deg = 20.0\n" in capsys.readouterr().out
    command(tmp_path / "a.toml", as_json=True)
    assert json.loads(capsys.readouterr().out)["vehicle"]["max_bank_deg"] == 20


def test_install_advice_names_our_source_and_never_a_package_on_an_index(monkeypatch):
    assert f"{ROOT}[ground]" in describe_extra("ground")
    monkeypatch.setattr("payload.extras.__file__", "/opt/site-packages/payload/extras.py")
    assert describe_extra("cluster").endswith("-m pip install '.[cluster]')")
