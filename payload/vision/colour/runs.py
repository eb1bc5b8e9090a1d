"""The scan of the frame, which keeps only runs of labelled pixels."""

import numpy as np

from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array, Image
from payload.vision.colour.cells import cell_of
from payload.vision.colour.probes import TILE_COLUMNS, TILE_ROWS, probe

ROW, START, STOP, LABEL = range(4)  # a run's columns; STOP is one past its last pixel
SOLID_RUN_PX = 8  # a run this long is never taken for speckle
MIN_CROWD = 24
PX_PER_CROWDED_RUN = 48


def find_runs(image: Image, table: Array, labels: int, every_pixel: bool) -> Array:
    """Runs in reading order. Where a row is crowded with one label, its shortest runs are left out.

    Without `every_pixel`, one pixel in each 2x2 is looked up, and then every pixel in the tiles around a
    hit. That spares most look-ups, and can lose only what is a single pixel thick.
    """
    height, width, _ = image.shape
    rows = image.reshape(height, -1)
    wanted = np.zeros((height // TILE_ROWS + 3, width // TILE_COLUMNS + 3), np.uint8)  # with a border
    tiles = probe(rows, table, 1 if every_pixel else 2, wanted)
    if not tiles:
        return np.empty((0, 4), np.int32)
    crowd = max(MIN_CROWD, width // PX_PER_CROWDED_RUN)
    most_in_row = min(width, width // SOLID_RUN_PX + crowd * labels)
    most = min(height * most_in_row + width, tiles * TILE_ROWS * TILE_COLUMNS)
    runs = np.empty((most, 4), np.int32)  # pages cost nothing until they are written
    return runs[: _read(rows, table, wanted, crowd, runs)]


@kernel
def _read(rows: Array, table: Array, wanted: Array, crowd: int, runs: Array) -> int:
    width = rows.shape[1] // 3
    count = anything = 0
    for y in range(len(rows)):
        row, tiles, first = rows[y], wanted[y // TILE_ROWS + 1], count
        if y % TILE_ROWS == 0:
            anything = 0
            for tile in range(len(tiles)):
                anything |= tiles[tile]
        for tile in range(len(tiles) - 2 if anything else 0):
            if not tiles[tile + 1]:
                continue
            for x in range(tile * TILE_COLUMNS, min((tile + 1) * TILE_COLUMNS, width)):
                label = table[
                    cell_of(row[np.uint64(3 * x)], row[np.uint64(3 * x + 1)], row[np.uint64(3 * x + 2)])
                ]
                if not label:
                    continue
                if count == first or runs[count - 1, STOP] != x or runs[count - 1, LABEL] != label:
                    runs[count, ROW], runs[count, START], runs[count, LABEL] = y, x, label
                    count += 1
                runs[count - 1, STOP] = x + 1
        if count - first > crowd:
            count = first + _drop_speckle(runs[first:count], crowd)
    return count


@inner_kernel
def _drop_speckle(runs: Array, crowd: int) -> int:
    """Move the runs worth keeping to the front, and count them."""
    labels = 0
    for run in range(len(runs)):
        labels = max(labels, runs[run, LABEL])
    at_least = np.zeros((labels + 1, SOLID_RUN_PX + 1), np.int32)
    for run in range(len(runs)):
        at_least[runs[run, LABEL], min(runs[run, STOP] - runs[run, START], SOLID_RUN_PX)] += 1
    for label in range(labels + 1):
        for length in range(SOLID_RUN_PX - 1, 0, -1):
            at_least[label, length] += at_least[label, length + 1]
    kept = 0
    for run in range(len(runs)):
        length = runs[run, STOP] - runs[run, START]
        if length >= SOLID_RUN_PX or at_least[runs[run, LABEL], length] <= crowd:
            for column in range(4):
                runs[kept, column] = runs[run, column]
            kept += 1
    return kept
