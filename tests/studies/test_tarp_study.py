import cv2
import numpy as np
import pytest

from payload.errors import InputError
from payload.studies.experiments.tarp import STUDY
from payload.studies.study import Trial

CASES = {case.name: case.parameters for case in STUDY.cases}


def test_a_tarp_is_found_on_every_real_photograph(data):
    results = [STUDY.run(Trial(seed, CASES["red"], data)) for seed in range(15)]
    assert all(result["found"] for result in results)
    assert np.median([result["error_px"] for result in results]) < 0.5


def test_the_red_roof_is_no_tarp(data):
    assert not any(STUDY.run(Trial(seed, CASES["roof"], data))["roof_taken"] for seed in (0, 1, 16, 114, 130))


def test_it_runs_on_any_folder_of_photographs_and_repeats(tmp_path):
    cv2.imwrite(str(tmp_path / "field.png"), np.full((300, 400, 3), (60, 120, 90), np.uint8))
    first, again = (STUDY.run(Trial(3, CASES["blue"], tmp_path)) for _ in range(2))
    assert first == again
    assert (first["found"], first["others"]) == (True, 0)
    with pytest.raises(InputError, match="--data"):
        STUDY.run(Trial(0, CASES["red"]))
