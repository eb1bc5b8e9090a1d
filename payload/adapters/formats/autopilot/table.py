"""One kind of logged message as columns, whose names differ between firmware releases."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from payload.records.arrays import Array


@dataclass(frozen=True, slots=True)
class MessageTable:
    boot_s: Array
    columns: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.boot_s)

    def has(self, name: str) -> bool:
        return name in self.columns

    def column(self, *names: str, default: float = np.nan) -> Array:
        """The first of the names that this release logs, as floats."""
        for name in names:
            if name in self.columns:
                with np.errstate(invalid="ignore"):  # damage can leave signalling NaNs
                    return self.columns[name].astype(float)
        return np.full(len(self), default, float)

    def integers(self, *names: str, default: int = 0) -> Array:
        return np.clip(np.nan_to_num(self.column(*names, default=default)), -(2**62), 2**62).astype(np.int64)

    def vectors(self, *names: str) -> Array:
        return np.column_stack([self.column(name) for name in names])

    def where(self, keep: Array) -> "MessageTable":
        return MessageTable(self.boot_s[keep], {name: values[keep] for name, values in self.columns.items()})

    def rows(self, *columns: Array) -> Iterator[tuple[Any, ...]]:
        """The time and the given columns as Python numbers, with a tuple for each row of a matrix."""
        lists = [list(map(tuple, c.tolist())) if c.ndim == 2 else c.tolist() for c in columns]
        return zip(self.boot_s.tolist(), *lists, strict=True)

    def latest(self, values: Array, boot_s: Array) -> Array:
        """The value in force at each time; the first one before there is any."""
        return values[np.maximum(np.searchsorted(self.boot_s, boot_s, side="right") - 1, 0)]


EMPTY = MessageTable(np.zeros(0), {})
Tables = dict[str, MessageTable]
