"""`payload campaign`: seeded studies and sweeps."""

import json
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.progress import MofNCompleteColumn
from rich.table import Table

from payload.cli.options import Json
from payload.cli.terminal import FAILED, console, progress_bar
from payload.errors import InputError
from payload.studies.campaign.catalogue import built_in_studies, load_study, resolve
from payload.studies.campaign.journal import plain
from payload.studies.campaign.plan import make_plan
from payload.studies.campaign.runner import run_campaign
from payload.studies.campaign.summary import FigureResult, Summary
from payload.studies.study import Study

MAX_WORKERS = 256
SHOWN_FAILURES = 10


def command(
    study: Annotated[
        str | None,
        typer.Argument(
            help="A built-in study, a scenario (.toml) or your own study (.py). Without it, list them."
        ),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, help="Trials of each case. Default: the study's.")
    ] = None,
    first_seed: Annotated[int, typer.Option(min=0, help="Start here, for trials not seen before.")] = 0,
    case: Annotated[list[str] | None, typer.Option(help="Run only this case. Repeatable.")] = None,
    set_: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
    ] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="NAME=A,B,C", help="Try each value. Repeat it for a grid.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="Folder of real pictures, for studies that use them.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for results, tables and a plot. Resumes.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=MAX_WORKERS, help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler, as tcp://HOST:8786.")] = None,
    list_: Annotated[bool, typer.Option("--list", help="Show cases and parameters; run nothing.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if a goal is missed.")] = False,
    as_json: Json = False,
) -> None:
    """Run a seeded study on local cores or a Dask cluster, and set its figures against their goals."""
    if study is None or list_:
        _list(built_in_studies() if study is None else {study: load_study(resolve(study))}, list_, as_json)
        return
    if scheduler and workers:
        raise InputError("--workers counts local processes, so it does not go with --scheduler")
    plan = make_plan(study, case or (), set_ or (), sweep or (), seeds, first_seed, data)
    with _progress(Path(plan.study).name) as on_progress:
        summary = run_campaign(plan, out, workers, scheduler, on_progress)
    if as_json:
        print(json.dumps(summary.as_json(), indent=2))
    else:
        _print_summary(summary, out)
    if summary.failures or (check and not summary.goals_met):
        raise typer.Exit(FAILED)


def _list(studies: dict[str, Study], in_detail: bool, as_json: bool) -> None:
    described = {
        name: {
            "summary": study.summary,
            "seeds": study.seeds,
            "cases": {case.name: plain(dict(case.parameters)) for case in study.cases},
        }
        for name, study in studies.items()
    }
    if as_json:
        print(json.dumps(described, indent=2))
        return
    table = Table("Study", "Seeds", "Cases", "What it shows", box=box.SIMPLE)
    for name, study in studies.items():
        table.add_row(name, str(study.seeds), ", ".join(case.name for case in study.cases), study.summary)
    console().print(table)
    for name, study in studies.items() if in_detail else ():
        for case in study.cases:
            print(f"{name} --case {case.name}")
            for key, value in case.parameters.items():
                print(f"    {key}={json.dumps(plain(value))}")


@contextmanager
def _progress(name: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line for each tenth in a log."""

    def line(done: int, total: int) -> None:
        if done and 10 * done // total > 10 * (done - 1) // total:
            print(f"{name}: {done}/{total} trials", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield line
        return
    with progress_bar(MofNCompleteColumn()) as bar:
        task = bar.add_task("trials", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _print_summary(summary: Summary, out: Path | None) -> None:
    table = Table("Case", "Figure", "Value", "95% interval", "Trials", "Goal", "", box=box.SIMPLE)
    previous = None
    for finding in summary.findings:
        name = finding.point.name
        table.add_row("" if name == previous else name, *_cells(finding))
        previous = name
    console().print(table)
    seeds_by_cause = defaultdict(list)
    for result in summary.failures:
        seeds_by_cause[result.point, result.failure].append(result.seed)
    if summary.failures:
        print(f"{len(summary.failures)} trial(s) failed, and count as the worst outcome:")
    for (point, failure), seeds in list(seeds_by_cause.items())[:SHOWN_FAILURES]:
        print(f"  {point}, seed {', '.join(map(str, seeds[:SHOWN_FAILURES]))}: {failure}")
    if out is not None:
        print(f"Results are in {out}")


def _cells(finding: FigureResult) -> list[str]:
    figure, estimate = finding.figure, finding.estimate

    def show(number: float) -> str:
        if math.isnan(number):
            return "?"
        return f"{number:.1%}" if figure.statistic == "share" else f"{number:.4g}"

    unbounded = math.isnan(estimate.low) and math.isnan(estimate.high)
    goals = (("at least", figure.at_least), ("at most", figure.at_most))
    return [
        figure.label,
        show(estimate.value),
        "" if unbounded else f"{show(estimate.low)} to {show(estimate.high)}",
        f"{finding.trials} ({finding.failed} failed)" if finding.failed else str(finding.trials),
        ", ".join(f"{words} {show(goal)}" for words, goal in goals if goal is not None),
        {None: "", True: "met", False: "MISSED"}[finding.met],
    ]
