"""The cost of matching each pixel of a folded row at each disparity."""

from payload.jit import inner_kernel
from payload.records.arrays import Array
from payload.vision.stereo.census import CEILING, FIRST, SECOND, SLOPE
from payload.vision.stereo.lanes import add, difference, hamming, load, minimum, splat, store

MAX_SLOPE_COST = 5  # the census adds up to 16, but on faint texture it is mostly noise


@inner_kernel
def of_row(left: Array, right: Array, out: Array) -> None:
    """From the two views' codes, by column and disparity."""
    count = out.shape[1]
    for column in range(len(left)):
        first, second = load(left, (column, FIRST)), load(left, (column, SECOND))
        slope = load(left, (column, SLOPE))
        for d in range(count):
            other = column + count - 1 - d
            bits = add(
                hamming(first, load(right, (other, FIRST))), hamming(second, load(right, (other, SECOND)))
            )
            cost = add(bits, minimum(difference(slope, load(right, (other, SLOPE))), splat(MAX_SLOPE_COST)))
            store(out, (column, d), minimum(cost, load(right, (other, CEILING))))
