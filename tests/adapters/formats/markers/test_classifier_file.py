import json

import numpy as np
import pytest

from payload.adapters.formats.markers.classifier_file import load_classifier, save_classifier
from payload.errors import InputError
from payload.vision.colour import train_classifier


@pytest.fixture(scope="module")
def classifier():
    tent, raft, ground = (
        np.full((20, 3), colour, np.uint8) for colour in ((9, 9, 200), (200, 90, 9), (60, 99, 80))
    )
    return train_classifier({"tent": tent, "raft": raft}, ground)


@pytest.fixture
def path(tmp_path, classifier):
    save_classifier(tmp_path / "colours.json", classifier)
    return tmp_path / "colours.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_it_reads_back_however_it_was_saved_again(path, classifier, encoding):
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    loaded = load_classifier(path)
    assert loaded.colours == ("tent", "raft")
    assert np.array_equal(loaded.likeliest, classifier.likeliest)
    assert np.array_equal(loaded.probability, classifier.probability)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2"),
        ({"format": "other"}, "not a colour classifier"),
        ({"colours": "tent"}, "list of colour names"),
        ({"colours": ["tent"]}, "does not name"),
        ({"probability": "eJw="}, "cut short"),
        ({"likeliest": 7}, "damaged"),
    ],
)
def test_a_wrong_file_is_refused(path, change, cause):
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_classifier(path)


def test_a_cut_file_is_refused(path):
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="cut short"):
        load_classifier(path)
