import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from payload.adapters.formats.markers.model_file import load_model
from payload.errors import InputError
from payload.settings.detectors import ModelSettings
from payload.studies.support.toy_models import write_toy_model
from payload.vision.yolo.detector import Network, YoloDetector
from payload.vision.yolo.layouts import Decoder, Layout

SQUARES = [(20, 30), (98, 60), (124, 200), (290, 96), (201, 125)]  # some straddle the tiles' edges


def picture():
    image = np.full((230, 330, 3), 90, np.uint8)
    for left, top in SQUARES:
        image[top : top + 6, left : left + 6] = (0, 0, 255)
    image[150:156, 50:56] = (255, 0, 0)  # which swapped channels would take for red
    return image


def toy(tmp_path, made="yolov8", named=True, **settings):
    write_toy_model(tmp_path / "toy.onnx", made, named=named)
    return load_model(ModelSettings(file=tmp_path / "toy.onnx", **settings))


@pytest.mark.parametrize("layout", [layout.value for layout in Layout])
def test_each_layout_is_recognised_and_each_object_found_once_across_tiles(tmp_path, layout):
    model = toy(tmp_path, layout, min_score=0.85)
    blobs = model.detect(picture())
    assert model.layout.value == layout and len(model.tiles((330, 230))) == 6
    assert np.array(sorted((b.x, b.y) for b in blobs)) == pytest.approx(
        np.array(sorted(SQUARES)) + 2.5, abs=0.1
    )
    assert all((b.colour, round(b.length_px), b.at_edge) == ("person", 12, False) for b in blobs)


def test_small_objects_survive_tiling_but_not_shrinking(tmp_path):
    assert toy(tmp_path, tiled=False, min_score=0.85).detect(picture()) == []
    blobs = toy(tmp_path, tiled=False, min_score=0.3).detect(picture()[:90, :70].repeat(3, 0).repeat(3, 1))
    assert [(blob.x, blob.y) for blob in blobs] == [pytest.approx((68.5, 98.5), abs=0.7)]


def test_only_the_classes_asked_for_are_reported(tmp_path):
    assert toy(tmp_path, classes="Dog").detect(picture()) == []
    (tmp_path / "names.txt").write_text("cat\r\nHiker\r\n", "utf-16")
    model = toy(tmp_path, named=False, names_file=tmp_path / "names.txt", classes=["hiker"])
    assert {blob.colour for blob in model.detect(picture())} == {"hiker"}


def test_a_model_of_one_class_is_not_taken_for_an_end_to_end_one():
    rows = np.tile([64, 64, 9, 9, 0.01, 0.98], (1, 1008, 1))
    assert Decoder.fitting(rows, (128, 128), 1, None).layout is Layout.YOLOV5
    assert Decoder.fitting(rows * [1, 1, 1, 1, 1, 0], (128, 128), 1, None).layout is Layout.END_TO_END


def test_boxes_in_shares_of_the_tile_and_sixteen_bit_frames_are_read():
    output = np.array([[[0.5, 0.25, 0.1, 0.2, 0.9]] * 9], np.float32)
    model = YoloDetector(Network(lambda _: output, (100, 100), 1, ["person"]), ModelSettings())
    (blob,) = model.detect(np.zeros((100, 100), np.uint16))
    assert (blob.x, blob.y, blob.length_px, blob.width_px) == pytest.approx((49.5, 24.5, 20, 10))


def constant(output, shape=(1, 3, 64, 64), kind=TensorProto.FLOAT):
    node = helper.make_node("Constant", [], ["out"], value=onnx.numpy_helper.from_array(np.float32(output)))
    ends = [helper.make_tensor_value_info("in", kind, shape)], [helper.make_empty_tensor_value_info("out")]
    graph = helper.make_graph([node], "constant", *ends)
    return helper.make_model(
        graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8
    ).SerializeToString()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "not ONNX"),
        (constant(np.zeros((1, 6, 84)))[:-40], "damaged, cut short"),
        (b"PK\3\4", "export it to ONNX"),
        (constant(np.zeros((1, 1000))), r"shape \(1, 1000\)"),
        (constant(np.zeros((1, 84, 8400))), "with 2 classes"),
        (constant(np.full((1, 6, 84), 7)), "scores are not from 0 to 1"),
        (constant(np.full((1, 6, 84), np.nan)), "not finite"),
        (constant(np.zeros((1, 6, 84)), (1, 64, 64, 3)), r"not \(1, 3, height, width\)"),
        (constant(np.zeros((1, 6, 84)), kind=TensorProto.UINT8), "not of floats"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_model_is_refused_with_the_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.onnx").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_model(ModelSettings(file=tmp_path / "a.onnx", names=["dog", "person"]))


def test_missing_names_an_unknown_class_and_a_wrong_layout_are_refused(tmp_path):
    for settings, cause in [
        ({"named": False}, "model.names"),
        ({"classes": ["persons"]}, "did you mean person"),
        ({"layout": "yolov5"}, "has 7 numbers a box"),
    ]:
        with pytest.raises(InputError, match=cause):
            toy(tmp_path, **settings)
