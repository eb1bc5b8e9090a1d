"""Finds a chessboard or a grid of dots in pictures."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.formats.photos.frame_times import IMAGE_SUFFIXES
from payload.adapters.formats.photos.photo_file import read_pixels, why_unreadable
from payload.errors import InputError
from payload.records.arrays import Array, Image

MAX_PICTURES = 300
SEARCH_SIDE_PX = 1700  # a larger picture is searched at this size, since the search is slow and misses more
WINDOW_SHARE = 0.3  # of the distance between corners, each way

log = logging.getLogger(__name__)


class Pattern(Enum):
    CHESSBOARD = "chessboard"
    DOTS = "dots"
    STAGGERED_DOTS = "staggered-dots"


@dataclass(frozen=True, slots=True)
class Board:
    columns: int  # of inner corners or dots
    rows: int
    spacing_m: float = 1.0  # between neighbours in a row
    pattern: Pattern = Pattern.CHESSBOARD

    @property
    def points_m(self) -> Array:
        row, column = np.mgrid[: self.rows, : self.columns].reshape(2, -1).astype(float)
        if self.pattern is Pattern.STAGGERED_DOTS:
            row, column = row / 2, column + row % 2 / 2
        return self.spacing_m * np.column_stack([column, row, 0 * row])

    def orderings(self, pixels: Array) -> list[Array]:
        """The ways of numbering the points that look alike, and so may differ between two cameras."""
        grid = pixels.reshape(self.rows, self.columns, 2)
        grids = [grid, grid[::-1], grid[:, ::-1], grid[::-1, ::-1]]
        if self.pattern is Pattern.STAGGERED_DOTS:
            grids = [grid, grid[::-1] if self.rows % 2 else grid[::-1, ::-1]]
        elif self.rows == self.columns:
            grids += [each.transpose(1, 0, 2) for each in grids]
        return [each.reshape(-1, 2) for each in grids]


@dataclass(frozen=True, slots=True, eq=False)
class BoardView:
    path: Path
    size: tuple[int, int]
    pixels: Array


def list_pictures(paths: Sequence[Path]) -> list[Path]:
    """The files named, and the pictures in the folders named."""
    pictures: list[Path] = []
    for given in paths:
        if given.is_dir():
            inside = (path for path in given.iterdir() if not path.name.startswith("."))
            pictures += sorted(path for path in inside if path.suffix.lower() in IMAGE_SUFFIXES)
        elif given.exists():
            pictures.append(given)
        else:
            raise InputError(f"there is no file or folder {given}")
    if not 0 < len(pictures) <= MAX_PICTURES:
        named = ", ".join(map(str, paths[:3]))
        raise InputError(f"there are {len(pictures)} pictures in {named}; give 1 to {MAX_PICTURES}")
    return list(dict.fromkeys(pictures))


def skip(path: Path, reason: str) -> None:
    log.warning("skipped %s: %s", path.name, reason)


def find_boards(pictures: Sequence[Path], board: Board) -> list[BoardView]:
    """Uses only pictures of the commonest size, and names each other picture in a warning."""
    views = []
    for path in pictures:
        if (image := read_pixels(path)) is None:
            skip(path, why_unreadable(path))
        elif (pixels := find_board(image, board)) is None:
            skip(path, f"no whole {board.columns}x{board.rows} {board.pattern.value} found")
        else:
            views.append(BoardView(path, (image.shape[1], image.shape[0]), pixels))
    if not views:
        raise InputError(
            f"none of the {len(pictures)} pictures shows a {board.columns}x{board.rows} "
            f"{board.pattern.value}; --board counts dots, or the inner corners where four squares meet"
        )
    size = Counter(view.size for view in views).most_common(1)[0][0]
    for view in views:
        if view.size != size:
            skip(view.path, "it is {}x{}, and the others are {}x{}".format(*view.size, *size))
    return [view for view in views if view.size == size]


def find_board(image: Image, board: Board) -> Array | None:
    grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    scale = min(SEARCH_SIDE_PX / max(grey.shape), 1.0)
    if min(grey.shape) * scale < 4 * min(board.columns, board.rows) + 8:
        return None
    small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    is_chessboard = board.pattern is Pattern.CHESSBOARD
    found = _corners(small, board) if is_chessboard else _dots(small, board)
    if found is None:
        return None
    pixels = (found.reshape(-1, 2).astype(float) + 0.5) / scale - 0.5
    return _refined(grey, pixels, board) if is_chessboard else pixels


def _corners(grey: Image, board: Board) -> Array | None:
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    found, corners = cv2.findChessboardCorners(grey, (board.columns, board.rows), flags=flags)
    if not found:
        found, corners = cv2.findChessboardCornersSB(grey, (board.columns, board.rows))
    return corners if found else None


def _refined(grey: Image, pixels: Array, board: Board) -> Array:
    grid = pixels.reshape(board.rows, board.columns, 2)
    nearest_px = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    half_px = max(round(WINDOW_SHARE * nearest_px), 2)
    until = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 50, 1e-3)
    corners = cv2.cornerSubPix(
        grey, np.array(pixels[:, None], np.float32, order="C"), (half_px, half_px), (-1, -1), until
    )
    return corners.reshape(-1, 2).astype(float)


def _dots(grey: Image, board: Board) -> Array | None:
    """Dark on light or light on dark. Clustering copes with steep views, and the plain way with clutter."""
    options = cv2.SimpleBlobDetector.Params()
    options.minArea, options.maxArea = 12, grey.size / (board.columns * board.rows)
    options.minDistBetweenBlobs = 5
    detector = cv2.SimpleBlobDetector.create(options)
    layout = cv2.CALIB_CB_SYMMETRIC_GRID if board.pattern is Pattern.DOTS else cv2.CALIB_CB_ASYMMETRIC_GRID
    for picture in (grey, 255 - grey):
        for flags in (layout, layout | cv2.CALIB_CB_CLUSTERING):
            found, centres = cv2.findCirclesGrid(
                picture, (board.columns, board.rows), flags=flags, blobDetector=detector
            )
            if found:
                return centres
    return None
