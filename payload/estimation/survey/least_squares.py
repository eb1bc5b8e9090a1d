"""Sparse weighted least squares, with random draws of its error in place of a dense covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, diags
from scipy.sparse.linalg import splu

from payload.records.arrays import Array

MAX_CHANGE = 3.0  # of a learned deviation in one round


def block_rows(values: Array, columns: Array, width: int) -> csr_array:
    """From N blocks of R x C values, each with its own C columns: a matrix of N R rows."""
    blocks, rows, each = values.shape
    columns = np.broadcast_to(columns[:, None], values.shape)
    return csr_array(
        (values.ravel(), columns.ravel(), each * np.arange(blocks * rows + 1)), (blocks * rows, width)
    )


def outlier_weights(sigmas: Array, limit: float) -> Array:
    """What to multiply each row by. Beyond `limit` deviations, a larger error pulls less."""
    return limit / np.maximum(sigmas, limit)


class NormalEquations:
    def __init__(self, information: csr_array) -> None:
        self._scale = 1 / np.sqrt(information.diagonal())[:, None]
        scaling = diags(self._scale.ravel())
        scaled = csc_array(scaling @ information @ scaling)
        scaled.indices = scaled.indices.astype(np.intc)  # SciPy 1.11 takes no other type
        scaled.indptr = scaled.indptr.astype(np.intc)
        self._factors = splu(
            scaled,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def solve(self, columns: Array) -> Array:
        return self._scale * self._factors.solve(self._scale * columns)

    def step(self, gradient: Array, held: Sequence[int] = ()) -> Array:
        """The best step that leaves the `held` unknowns as they are. Their uncertainty stays in the draws."""
        held = list(held)
        solved = self.solve(np.c_[-gradient, np.arange(len(gradient))[:, None] == np.array(held, int)])
        free, pulls = solved[:, 0], solved[:, 1:]
        return free - pulls @ np.linalg.solve(pulls[held], free[held])

    def draws(self, count: int, random: np.random.Generator) -> Array:
        """Columns whose covariance is the inverse of the information, A = L D L': they are A⁻¹ L √D noise."""
        roots = np.sqrt(np.abs(self._factors.U.diagonal()))[:, None]
        coloured = self._factors.L @ (roots * random.standard_normal((len(roots), count)))
        return self._scale * self._factors.solve(coloured[self._factors.perm_r])


@dataclass(slots=True)
class LearnedSigma:
    """A standard deviation that is learned from the residuals it causes (variance component estimation)."""

    first: float
    least: float
    value: float = math.nan

    def __post_init__(self) -> None:
        self.value = self.first = max(self.first, self.least)

    def learn(self, squares: float, redundancy: float) -> None:
        """`squares` sums the residuals in units of `value`; `redundancy` is its expected sum."""
        redundancy = max(redundancy, 0.0)
        shown = self.value * math.sqrt((squares + 1) / (redundancy + 1))
        wanted = self.first * (shown / self.first) ** (redundancy / (redundancy + 1))
        self.value = max(min(max(wanted, self.value / MAX_CHANGE), self.value * MAX_CHANGE), self.least)
