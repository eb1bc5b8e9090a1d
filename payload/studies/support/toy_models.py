"""Small ONNX networks in YOLO's output layouts, which take red squares for people. They need `onnx`."""

from pathlib import Path
from typing import Any

import numpy as np

from payload.records.arrays import Array

SIDE_PX, STRIDES, BOX_PX = 128, (8, 16, 32), 12.0
NAMES = ("dog", "person")
LOAD_SIDE = 512


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def add(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        """Inputs that are not the names of earlier outputs become constants."""
        from onnx import helper

        name = f"node{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, list(map(self._named, inputs)), [name], **attributes))
        return name

    def _named(self, value: Any) -> str:
        from onnx import numpy_helper

        if isinstance(value, str):
            return value
        array = np.asarray(value)
        array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
        self.constants.append(numpy_helper.from_array(array, f"constant{len(self.constants)}"))
        return str(self.constants[-1].name)


def write_toy_model(path: Path, layout: str = "yolov8", load: int = 0, named: bool = True) -> None:
    """`load` adds that many products of 512x512 matrices to each tile, to make it as slow as a real one."""
    import onnx
    from onnx import TensorProto, helper

    graph = _Graph()
    x, y, score = _red_patches(graph, is_yolox=layout == "yolox")
    if load:
        busy = graph.add("Mul", graph.add("ReduceMean", "images", keepdims=0), np.eye(LOAD_SIDE) / 255)
        product = busy
        for _ in range(load):
            product = graph.add("Relu", graph.add("Add", graph.add("MatMul", product, busy), busy))
        score = graph.add("Add", score, graph.add("Mul", graph.add("ReduceMin", product, keepdims=0), 0.0))
    output = _laid_out(graph, layout, x, y, score)
    images = helper.make_tensor_value_info("images", TensorProto.FLOAT, (1, 3, SIDE_PX, SIDE_PX))
    boxes = helper.make_tensor_value_info(output, TensorProto.FLOAT, None)
    whole = helper.make_graph(graph.nodes, "toy", [images], [boxes], graph.constants)
    model = helper.make_model(whole, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    if named:
        helper.set_model_props(model, {"names": str(dict(enumerate(NAMES)))})
    onnx.save(model, path)


def _red_patches(graph: _Graph, is_yolox: bool) -> tuple[str, str, str]:
    """For each cell, the centre of the red within 8 pixels of it, and a score. Each is 1 x N x 1."""
    red = np.array([-1, -1, 1.0]) / 255 if is_yolox else np.array([1.0, -1, -1])
    redness = graph.add("Relu", graph.add("Conv", "images", red.reshape(1, 3, 1, 1), [-0.1]))
    rows, columns = np.indices((SIDE_PX, SIDE_PX)) + 0.5

    def summed(weights: Array) -> str:
        weighted = graph.add("Mul", redness, weights)
        cells = graph.add("Conv", weighted, np.ones((1, 1, 24, 24)), strides=(8, 8), pads=(8,) * 4)
        coarser = sum((SIDE_PX // stride) ** 2 for stride in STRIDES[1:])  # their cells find nothing
        return graph.add("Pad", graph.add("Reshape", cells, [1, -1, 1]), [0, 0, 0, 0, coarser, 0])

    mass = summed(np.ones(1))
    x, y = (graph.add("Div", summed(each), graph.add("Add", mass, 1e-6)) for each in (columns, rows))
    return x, y, graph.add("Div", mass, graph.add("Add", mass, 4.0))


def _laid_out(graph: _Graph, layout: str, x: str, y: str, score: str) -> str:
    cells = np.array(
        [(column, row, s) for s in STRIDES for row in range(SIDE_PX // s) for column in range(SIDE_PX // s)],
        float,
    )[None]
    ones = np.ones((1, cells.shape[1], 1))
    side: Any = BOX_PX * ones
    if layout == "end-to-end":
        corners = [graph.add("Add", axis, sign * BOX_PX / 2) for sign in (-1, 1) for axis in (x, y)]
        return graph.add("Concat", *corners, score, ones, axis=2)
    if layout == "yolox":
        x, y = (
            graph.add(
                "Clip", graph.add("Sub", graph.add("Div", axis, cells[..., 2:]), cells[..., [at]]), -2.0, 3.0
            )
            for at, axis in enumerate((x, y))
        )
        side = np.log(BOX_PX / cells[..., 2:])
    if layout in ("yolov5", "yolox"):
        if layout == "yolov5":  # as in a real one, a cell that sees nothing still gives its own position
            x = graph.add("Max", x, (cells[..., :1] - 1) * cells[..., 2:])
        return graph.add("Concat", x, y, side, side, score, 0 * ones, ones, axis=2)
    return graph.add(
        "Transpose", graph.add("Concat", x, y, side, side, 0 * ones, score, axis=2), perm=(0, 2, 1)
    )
