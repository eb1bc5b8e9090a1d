"""The commands take the files that pilots have."""

import json

import pytest

from payload.adapters.assets import load_assets
from payload.cli.commands import coverage, plan
from payload.errors import InputError
from payload.settings import Settings
from tests.adapters.formats.plans.test_pilots_files import BOX_M2, MIDDLE, NAMED
from tests.adapters.formats.plans.test_pilots_files import plan as plan_text


def test_coverage_takes_a_plan_that_ends_in_a_landing_and_one_chosen_shape(tmp_path, capsys):
    document = json.loads(plan_text({"type": "ComplexItem", "complexItemType": "fwLandingPattern"}))
    document["mission"]["plannedHomePosition"] = [45, 10, 100]
    (tmp_path / "a.plan").write_text(json.dumps(document))
    (tmp_path / "map.json").write_text(NAMED)
    arguments = {"flights": [tmp_path / "a.plan"], "area": tmp_path / "map.json", "out": tmp_path}
    with pytest.raises(InputError, match=r"NO FLY - power lines.*--shape"):
        coverage.command(**arguments)
    coverage.command(**arguments, shapes=["Segment A"], as_json=True)
    assert json.loads(capsys.readouterr().out)["area_m2"] == pytest.approx(BOX_M2, rel=0.01)


def test_the_keep_out_circle_in_a_fence_file_reaches_the_flight_and_the_planner(tmp_path):
    (tmp_path / "a.plan").write_text(plan_text())
    assert len(load_assets(Settings(guidance={"fence": tmp_path / "a.plan"})).keep_out) == 1
    (tmp_path / "a.toml").write_text('[guidance]\nfence = "a.plan"\n')
    with pytest.raises(InputError, match="--start is not inside the fence and outside its keep-out zones"):
        plan.command(
            config=tmp_path / "a.toml",
            out=tmp_path / "a.csv",
            start="20,0,0",
            height=80,
            position="{},{}".format(*MIDDLE),
        )
