"""Keeps outside text in a CSV file from being run as a formula."""

from typing import Any


def inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and (
        cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{cell}" if is_formula else cell
