"""A first look at the frame, which finds the tiles worth reading. This is where the detector's time goes.

The vectors are LLVM's generic ones, so the same kernel becomes AVX2 on x86 and NEON on a Pi.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from payload.jit import kernel
from payload.records.arrays import Array
from payload.vision.colour.cells import cell_of

TILE_ROWS, TILE_COLUMNS = 4, 32
PROBES = TILE_COLUMNS // 2  # in one row of a tile
CACHE_LINE_BYTES = 64  # a tile's row is one and a half
_WORDS = ir.VectorType(ir.IntType(16), PROBES)


@kernel
def probe(rows: Array, table: Array, step: int, wanted: Array) -> int:
    """Look up every `step`-th pixel each way, 1 or 2, and mark the tiles on and around hits.

    `wanted` has a border. Returns how many of its tiles are marked.
    """
    width = rows.shape[1] // 3
    tiles = (width + TILE_COLUMNS - 1) // TILE_COLUMNS
    cells = np.empty((tiles, PROBES), np.uint16)
    for y in range(0, len(rows), step):
        row, coming = rows[y], rows[min(y + step, len(rows) - 1)]
        for first in range(2 // step):
            whole = max(width - first - 1, 0) // TILE_COLUMNS  # the vectors reach into one more pixel
            for tile in range(whole):
                _alternate_cells(row, 3 * (tile * TILE_COLUMNS + first), cells, tile * PROBES)
                _prefetch(coming, CACHE_LINE_BYTES * (tile // 2))
            for at in range(whole * PROBES, tiles * PROBES):
                byte = 3 * min(2 * at + first, width - 1)
                cells[at // PROBES, at % PROBES] = cell_of(row[byte], row[byte + 1], row[byte + 2])
            for tile in range(tiles):
                _prefetch(coming, CACHE_LINE_BYTES * (whole // 2 + tile))
                hit = 0
                for at in range(PROBES):
                    hit |= table[cells[tile, at]]
                if hit:
                    for near in range(9):
                        wanted[y // TILE_ROWS + near // 3, tile + near % 3] = 1
    marked = 0
    for y in range(len(wanted)):
        for tile in range(wanted.shape[1]):
            marked += wanted[y, tile]
    return marked


def _element(context: Any, builder: Any, signature: Any, arguments: Any, at: int) -> Any:
    """The address in the packed array that is argument `at`, of the index that follows it."""
    array = context.make_array(signature.args[at])(context, builder, arguments[at])
    return builder.gep(array.data, [arguments[at + 1]])


def _first_words(builder: Any, start: Any, offset: int) -> Any:
    """Every third of 48 words, in an order of its own: each lane has one in just one of three vectors."""
    first, second, third = (
        builder.load(
            builder.bitcast(builder.gep(start, [ir.IntType(32)(byte)]), _WORDS.as_pointer()), align=1
        )
        for byte in range(offset, offset + 6 * PROBES, 2 * PROBES)
    )
    in_first, in_second = (
        ir.VectorType(ir.IntType(1), PROBES)(
            [int((vector * PROBES + lane) % 3 == 0) for lane in range(PROBES)]
        )
        for vector in range(2)
    )
    return builder.select(in_first, first, builder.select(in_second, second, third))


@intrinsic
def _alternate_cells_intrinsic(typing: Any, row: Any, byte: Any, cells: Any, at: Any) -> Any:
    """`cell_of` for every second pixel of a tile, in no useful order. Two pixels are three words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, out = (_element(context, builder, signature, arguments, place) for place in (0, 2))
        blue_green, red_blue = (
            _first_words(builder, start, 0),
            _first_words(builder, start, 2),
        )  # low byte first
        blue = builder.and_(builder.shl(blue_green, _WORDS(7)), _WORDS(0x7C00))
        green = builder.and_(builder.lshr(blue_green, _WORDS(6)), _WORDS(0x03E0))
        red = builder.and_(builder.lshr(red_blue, _WORDS(3)), _WORDS(0x001F))
        builder.store(
            builder.or_(builder.or_(blue, green), red), builder.bitcast(out, _WORDS.as_pointer()), align=2
        )
        return context.get_dummy_value()

    return types.none(row, types.intp, cells, types.intp), emit


@intrinsic
def _prefetch_intrinsic(typing: Any, row: Any, byte: Any) -> Any:
    """The processor does not foresee the jump over a row. An address beyond the frame does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, flag = _element(context, builder, signature, arguments, 0), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        prefetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch")
        builder.call(prefetch, [address, flag(0), flag(3), flag(1)])  # to read, into every cache, as data
        return context.get_dummy_value()

    return types.none(row, types.intp), emit


_alternate_cells: Any = _alternate_cells_intrinsic
_prefetch: Any = _prefetch_intrinsic
