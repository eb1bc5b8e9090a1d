"""How the commands write to a terminal, or to a pipe in its place."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import Progress, ProgressColumn

FAILED = 1  # the exit status when the input was good and the work was not done
WIDE = 200  # characters, so that no row of a table is cut
PLAIN_PROGRESS_INTERVAL_S = 5.0


def console() -> Console:
    """For tables. Their cells may hold outside text, so nothing is read as markup."""
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else WIDE)


def progress_bar(*more_columns: ProgressColumn) -> Progress:
    """It shows only on a terminal, and leaves nothing behind."""
    columns = (*Progress.get_default_columns(), *more_columns)
    return Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


@contextmanager
def progress(doing: str, done: str) -> Iterator[Callable[[float], None]]:
    """Takes the share that is done. It shows a bar on a terminal, and elsewhere a line now and then."""
    if sys.stderr.isatty():
        with progress_bar() as bar:
            task = bar.add_task(doing, total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    due_s = time.monotonic() + PLAIN_PROGRESS_INTERVAL_S

    def show(share: float) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + PLAIN_PROGRESS_INTERVAL_S
            print(f"{done} {share:.0%}", file=sys.stderr)

    yield show


def printable(line: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in line)


@contextmanager
def failing_on(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except kind as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(FAILED) from error
