"""`payload bench`: speed and memory on this machine."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import cv2
import typer
from rich import box
from rich.table import Table

from payload.cli.options import Json, check_range
from payload.cli.terminal import FAILED, console
from payload.errors import InputError
from payload.studies.benchmarks.catalogue import USUAL, describe_machine, find_benchmarks
from payload.studies.benchmarks.harness import Bench, Benchmark, Row

REPORT_VERSION = 1
MAX_SECONDS = 600


def command(
    names: Annotated[list[str] | None, typer.Argument(help=f"Default: {', '.join(USUAL)}.")] = None,
    all_: Annotated[bool, typer.Option("--all", help="Run every benchmark. Some fly in real time.")] = False,
    image: Annotated[Path | None, typer.Option(help="A picture from your camera to work on.")] = None,
    data: Annotated[Path | None, typer.Option(help="A folder of photographs and stereo pairs.")] = None,
    seconds: Annotated[float, typer.Option(help="Time spent on each comparison.")] = 1.0,
    list_: Annotated[bool, typer.Option("--list", help="Show the benchmarks; run nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Time the vision kernels and the whole step on one thread, beside OpenCV where it does the same job."""
    check_range("--seconds", seconds, 0, MAX_SECONDS)
    if image is not None and not image.is_file():
        raise InputError(f"--image {image} is not a file")
    if data is not None and not data.is_dir():
        raise InputError(f"--data {data} is not a folder")
    benchmarks = find_benchmarks(() if all_ else names or (() if list_ else USUAL))
    if list_:
        summaries = {name: benchmark.summary for name, benchmark in benchmarks.items()}
        lines = [f"{name:10} {summary}" for name, summary in summaries.items()]
        print(json.dumps(summaries, indent=2) if as_json else "\n".join(lines))
        return
    _run(benchmarks, Bench(image, data, seconds), as_json)


def _run(benchmarks: dict[str, Benchmark], bench: Bench, as_json: bool) -> None:
    """A benchmark that fails, as on a slow machine, does not stop the others."""
    cv2.setNumThreads(1)
    machine, report, failures = describe_machine(), {}, {}
    if not as_json:
        print(", ".join(f"{key} {value}" for key, value in machine.items()))
    for name, benchmark in benchmarks.items():
        print(f"running {name}...", file=sys.stderr, flush=True)
        rows = []
        try:
            for row in benchmark.run(bench):
                rows.append(row)
        except ChildProcessError as error:
            failures[name] = str(error)
            print(f"error: {name}: {error}", file=sys.stderr)
        report[name] = [{**asdict(row), "speed_ratio": row.speed_ratio} for row in rows]
        if rows and not as_json:
            print(f"\n{name}: {benchmark.summary}")
            _print_rows(rows)
    if as_json:
        whole = {"version": REPORT_VERSION, "machine": machine, "benchmarks": report, "failures": failures}
        print(json.dumps(whole, indent=2, default=float))
    if failures:
        raise typer.Exit(FAILED)


def _print_rows(rows: list[Row]) -> None:
    table = Table("", "Value", "99th pct", "Peer", "Peer's", "Times as fast", "Note", box=box.SIMPLE)
    for row in rows:
        value, p99, peer = (_quantity(number, row.unit) for number in (row.value, row.p99, row.peer_value))
        table.add_row(row.label, value, p99, row.peer_name, peer, _quantity(row.speed_ratio, "x"), row.note)
    console().print(table)


def _quantity(number: float | None, unit: str) -> str:
    if number is None:
        return ""
    return f"{number:.0f} {unit}" if abs(number) >= 100 else f"{number:.3g} {unit}"
