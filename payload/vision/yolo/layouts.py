"""The ways in which YOLO networks lay out their boxes, with N boxes and C classes."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from payload.errors import InputError
from payload.records.arrays import Array

STRIDES = ((8, 16, 32), (8, 16, 32, 64), (4, 8, 16, 32))
SHARES_BELOW = 2.0  # boxes whose numbers are all under this are in shares of the tile, not pixels
OFFSETS_BELOW = 8.0  # YOLOX gives centres as offsets from their cells, and the others as pixels
SCORE_SLACK = 0.01


class Layout(Enum):
    YOLOV5 = "yolov5"  # N x (centre, size, objectness, C), as also YOLOv6 and v7
    YOLOV8 = "yolov8"  # (centre, size, C) x N or its transpose, as also YOLOv9, YOLO11 and YOLO12
    YOLOX = "yolox"  # as YOLOv5, usually from its grid's cells, and fed BGR from 0 to 255
    END_TO_END = "end-to-end"  # N x (corners, score, class), as YOLOv10 and exports with NMS built in


@dataclass(frozen=True, slots=True, eq=False)
class Decoder:
    layout: Layout
    transposed: bool = False
    scale: Array | float = 1.0  # from the boxes' units to pixels
    cells: Array | None = None  # the column, row and stride of each box, where they are relative to those

    @classmethod
    def fitting(cls, output: Array, size: tuple[int, int], classes: int, layout: Layout | None) -> "Decoder":
        """From the network's output for a plain grey tile of this width and height."""
        if output.ndim != 3 or len(output) != 1:
            raise InputError(f"its output has the shape {output.shape}, and a YOLO detector's is (1, A, B)")
        if not np.isfinite(output).all():
            raise InputError("its output is not finite")
        rows, cells = output[0], _cells(size, output.shape[1])
        layout = layout or _guess(rows, classes, cells)
        width = {Layout.YOLOV8: 4 + classes, Layout.END_TO_END: 6}.get(layout, 5 + classes)
        transposed = layout is Layout.YOLOV8 and len(rows) == width
        rows = rows.T if transposed else rows
        if rows.shape[1] != width:
            raise InputError(
                f"its output has the shape {output.shape}, but with {classes} classes the layout "
                f"{layout.value} has {width} numbers a box"
            )
        scores = rows[:, 4:5] if layout is Layout.END_TO_END else rows[:, 4:]
        if ((scores < -SCORE_SLACK) | (scores > 1 + SCORE_SLACK)).any():
            raise InputError("its scores are not from 0 to 1; export it with its last sigmoid")
        if layout is Layout.YOLOX and _is_from_cells(rows):
            if cells is None:
                raise InputError(
                    f"its {len(rows)} boxes do not match the grid of a {size[0]}x{size[1]} input"
                )
            return cls(layout, cells=cells)
        in_shares = layout is not Layout.END_TO_END and 0 < rows[:, :4].max(initial=0) < SHARES_BELOW
        return cls(layout, transposed, np.tile(size, 2) if in_shares else 1.0)

    def boxes(self, output: Array, wanted: Array, min_score: float) -> Array:
        """Rows of left, top, right, bottom, score and class, for the classes whose numbers are `wanted`."""
        rows = output[0].T if self.transposed else output[0]
        if self.layout is Layout.END_TO_END:
            return rows[(rows[:, 4] >= min_score) & np.isin(rows[:, 5], wanted)].astype(float)
        scores = rows[:, 4 + wanted] if self.layout is Layout.YOLOV8 else rows[:, 4:5] * rows[:, 5 + wanted]
        kept = scores.max(axis=1) >= min_score
        scores, (centres, sizes) = scores[kept], np.hsplit(rows[kept, :4].astype(float) * self.scale, 2)
        if self.cells is not None:
            corners, strides = self.cells[kept, :2], self.cells[kept, 2:]
            centres, sizes = (centres + corners) * strides, np.exp(np.minimum(sizes, 10)) * strides
        best = scores.max(axis=1), wanted[scores.argmax(axis=1)]
        return np.column_stack([centres - sizes / 2, centres + sizes / 2, *best])


def _guess(rows: Array, classes: int, cells: Array | None) -> Layout:
    count, width = rows.shape
    if count == 4 + classes and width != 6:
        return Layout.YOLOV8
    if width == 6 and (classes != 1 or not rows[:, 5].any()) and (rows[:, 5] % 1 == 0).all():
        return Layout.END_TO_END
    if width == 5 + classes:
        return Layout.YOLOX if cells is not None and _is_from_cells(rows) else Layout.YOLOV5
    if width == 4 + classes:
        return Layout.YOLOV8
    raise InputError(
        f"its output has the shape {(1, count, width)}, which is no YOLO detector's with {classes} classes: "
        f"a box should have {4 + classes}, {5 + classes} or 6 numbers"
    )


def _is_from_cells(rows: Array) -> bool:
    return bool(np.abs(rows[:, :2]).max(initial=0) < OFFSETS_BELOW)


def _cells(size: tuple[int, int], count: int) -> Array | None:
    for strides in STRIDES:
        grids = [
            np.insert(np.indices((size[1] // stride, size[0] // stride))[::-1].reshape(2, -1), 2, stride, 0)
            for stride in strides
        ]
        if (cells := np.hstack(grids).T).shape[0] == count:
            return cells
    return None
