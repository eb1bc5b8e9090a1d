"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from payload.errors import InputError

Config = Annotated[Path | None, typer.Option("--config", "-c", help="Settings file (TOML).")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")]


def numbers(option: str, text: str, names: str) -> tuple[float, ...]:
    """Read a value such as `--wind=3,-1`, whose parts `names` spells out as "NORTH,EAST"."""
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        values = ()
    if len(values) != len(names.split(",")) or not all(map(math.isfinite, values)):
        raise InputError(f"{option} must be finite numbers as {names}, not {text!r}")
    return values


def check_range(option: str, value: float, least: float, most: float, unit: str = "") -> None:
    if not least <= value <= most:  # this refuses NaN too
        raise InputError(f"{option} must be from {least:g} to {most:g}{unit and ' '}{unit}, not {value:g}")


def check_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out must be a folder, but {out} is a file")


def check_new(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name or add --force")
