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
    return runs[: _read(rows, table, wanted, crowd, labels, runs)]


@kernel
def _read(rows: Array, table: Array, wanted: Array, crowd: int, labels: int, runs: Array) -> int:
    """A row is first reduced to its edges, each of them 256 × its column + the label that begins there."""
    width = rows.shape[1] // 3
    cells, edges = np.empty(width, np.uint16), np.empty(width + 2, np.int64)
    spans, shortest = np.empty(wanted.shape[1], np.int32), np.empty(labels + 1, np.int64)
    tally = np.empty((labels + 1) * (SOLID_RUN_PX + 1), np.int32)
    count = ends = 0
    for y in range(len(rows)):
        if y % TILE_ROWS == 0:
            ends = _wanted_spans(wanted[y // TILE_ROWS + 1], width, spans)
        if not ends:
            continue
        found = 0
        for end in range(0, ends, 2):
            start, stop = spans[end], spans[end + 1]
            found += _find_edges(rows[y, 3 * start : 3 * stop], start, table, cells, edges[found:])
        _shortest_kept(edges[:found], crowd, tally, shortest)
        for at in range(found - 1):
            start, stop, label = edges[at] >> 8, edges[at + 1] >> 8, edges[at] & 0xFF
            if stop - start >= shortest[label]:
                runs[count, ROW], runs[count, START], runs[count, STOP] = y, start, stop
                runs[count, LABEL] = label
                count += 1
    return count


@inner_kernel
def _wanted_spans(tiles: Array, width: int, spans: Array) -> int:
    """Write the start and the stop, in pixels, of each unbroken row of tiles. Returns how many numbers."""
    ends = 0
    for tile in range(len(tiles) - 1):
        is_wanted = tile < len(tiles) - 2 and tiles[tile + 1] != 0
        if is_wanted != (ends % 2 == 1):
            spans[ends] = min(tile * TILE_COLUMNS, width)
            ends += 1
    return ends


@inner_kernel
def _find_edges(pixels: Array, left: int, table: Array, cells: Array, edges: Array) -> int:
    """Write the edges of a span that starts at column `left`, and count them.

    It does not branch on the pixels, since in speckle every other branch would be mispredicted.
    """
    u, length = np.uintp, len(pixels) // 3  # unsigned indices spare numba's check for negative ones
    for x in range(length):
        cells[x] = cell_of(pixels[u(3 * x)], pixels[u(3 * x + 1)], pixels[u(3 * x + 2)])
    found, before = u(0), np.uint8(0)
    for x in range(length):
        label = table[cells[x]]
        edges[found] = ((left + x) << 8) | label
        found += u(label != before)
        before = label
    edges[found] = (left + length) << 8
    return np.intp(found) + (before != 0)


@inner_kernel
def _shortest_kept(edges: Array, crowd: int, tally: Array, shortest: Array) -> None:
    """For each label, the least length that leaves at most `crowd` runs in the row, or else solid ones."""
    shortest[:] = 1
    shortest[0] = 1 << 31  # the gaps between runs
    if len(edges) <= crowd:
        return
    tally[:] = 0
    for at in range(len(edges) - 1):
        length = min((edges[at + 1] >> 8) - (edges[at] >> 8), SOLID_RUN_PX)
        tally[np.uintp((edges[at] & 0xFF) * (SOLID_RUN_PX + 1) + length)] += 1
    for label in range(1, len(shortest)):
        at_least = 0
        for length in range(SOLID_RUN_PX, 0, -1):
            at_least += tally[label * (SOLID_RUN_PX + 1) + length]
            if at_least > crowd:
                shortest[label] = min(length + 1, SOLID_RUN_PX)
                break
