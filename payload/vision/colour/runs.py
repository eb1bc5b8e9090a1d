"""The scan of the frame, which keeps only runs of labelled pixels."""

from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers

from payload.jit import INNER, inner_kernel, kernel
from payload.records.arrays import Array, Image
from payload.vision.colour.cells import cell_of
from payload.vision.colour.probes import TILE_COLUMNS, TILE_ROWS, probe

ROW, START, STOP, LABEL = range(4)  # a run's columns; STOP is one past its last pixel
SOLID_RUN_PX = 8  # a run this long is never taken for speckle
MIN_CROWD = 24
PX_PER_CROWDED_RUN = 48
WORD = 8  # bytes, which are searched together, lowest first
EACH_BYTE = np.uint64(0x0101_0101_0101_0101)
trailing_zeros: Any = numbers.trailing_zeros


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
    """A row's wanted spans are packed into one line of labels, with zeros between and around them.

    Nothing branches on a pixel until the speckle has gone, since every other branch would be mispredicted.
    """
    width, spans = rows.shape[1] // 3, np.empty(wanted.shape[1], np.int64)
    room = _padded(width) + WORD * (len(spans) + 2)
    cells, line, lengths = np.empty(width, np.uint16), np.zeros(room, np.uint8), np.zeros(room, np.uint8)
    words = line.view(np.uint64), lengths.view(np.uint64)
    count = ends = 0
    for y in range(len(rows)):
        if y % TILE_ROWS == 0:
            ends = _wanted_spans(wanted[y // TILE_ROWS + 1], width, spans)
        if not ends:
            continue
        used = WORD
        for end in range(0, ends, 2):
            _look_up(rows[y, 3 * spans[end] : 3 * spans[end + 1]], table, cells, line[used:])
            used += _padded(spans[end + 1] - spans[end])
        if _run_lengths(line, lengths, used) > crowd:
            for label in range(1, labels + 1):
                _drop_speckle(line, lengths, used, np.uint8(label), crowd)
        first = WORD
        for end in range(0, ends, 2):
            stop = first + _padded(spans[end + 1] - spans[end])
            count += _write_runs(words, first, stop, (y, spans[end] - first), runs[count:])
            first = stop
    return count


@kernel(inline="always", **INNER)
def _padded(pixels: int) -> int:
    """Whole words, with at least one byte to spare."""
    return (pixels // WORD + 1) * WORD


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
def _look_up(pixels: Array, table: Array, cells: Array, line: Array) -> None:
    """The pixels' labels, and a word of zeros after them."""
    u, length = np.uintp, len(pixels) // 3  # unsigned indices spare numba's check for negative ones
    for x in range(length):  # apart from the look-ups, so that it is vectorised
        cells[x] = cell_of(pixels[u(3 * x)], pixels[u(3 * x + 1)], pixels[u(3 * x + 2)])
    for x in range(length):
        line[x] = table[cells[x]]
    for x in range(WORD):
        line[u(length + x)] = 0


@inner_kernel
def _run_lengths(line: Array, lengths: Array, used: int) -> int:
    """Where a run starts, its length up to SOLID_RUN_PX, and zero elsewhere. Returns the number of runs."""
    count = np.uint32(0)
    for before in range(used - 1):
        label = line[before + 1]
        goes_on = (label != 0) & (label != line[before])
        length = np.uint8(goes_on)
        for ahead in range(2, SOLID_RUN_PX + 1):
            goes_on &= line[before + ahead] == label
            length = np.uint8(length + goes_on)
        lengths[before + 1] = length
    for at in range(used):
        count = np.uint32(count + (lengths[at] != 0))
    return int(count)


@inner_kernel
def _drop_speckle(line: Array, lengths: Array, used: int, label: np.uint8, crowd: int) -> None:
    """Drop one label's runs, shortest first, until at most `crowd` are left or all are solid."""
    for shortest in range(1, SOLID_RUN_PX + 1):
        count, least = np.uint32(0), np.uint8(shortest)
        for at in range(used):
            count = np.uint32(count + ((line[at] == label) & (lengths[at] >= least)))
        if count <= crowd:
            break
    for at in range(used if shortest > 1 else 0):
        lengths[at] = np.uint8(0) if (line[at] == label) & (lengths[at] < least) else lengths[at]


@inner_kernel
def _write_runs(
    words: tuple[Array, Array], first: int, stop: int, origin: tuple[int, int], runs: Array
) -> int:
    """Write one span's runs, and count them. `origin` is the row, and the column of the line's first byte."""
    u, (line, lengths), (y, left) = np.uint64, words, origin
    count = 0
    for word in range(first // WORD, stop // WORD):
        starts = lengths[word]
        while starts:
            bit = trailing_zeros(starts) & u(56)  # the lowest of the first byte that starts a run
            starts &= ~(u(0xFF) << bit)
            label, last = (line[word] >> bit) & u(0xFF), word
            unlike = (line[word] ^ label * EACH_BYTE) >> bit << bit
            while not unlike:
                last += 1
                unlike = line[last] ^ label * EACH_BYTE
            runs[count, ROW], runs[count, LABEL] = y, label
            runs[count, START] = left + WORD * word + np.int64(bit >> u(3))
            runs[count, STOP] = left + WORD * last + np.int64(trailing_zeros(unlike) >> u(3))
            count += 1
    return count
