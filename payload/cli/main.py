"""Finds the command that was typed and turns bad input into a short message and exit status 2."""

import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import payload
from payload.cli import commands
from payload.errors import InputError

BAD_INPUT = 2


class LazyCommands(TyperGroup):
    """Imports a command's module only when it is asked for, so the flight process loads no ground tool.

    A module offers `command`: a function, or a Typer when it has subcommands.
    """

    def list_commands(self, ctx: Any) -> list[str]:
        return [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.list_commands(ctx):
            return None
        offered = importlib.import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command
        if isinstance(offered, typer.Typer):
            command: Any = typer.main.get_group(offered)
        else:
            single = typer.Typer(add_completion=False)
            single.command()(offered)
            command = typer.main.get_command(single)
        command.name = cmd_name
        return command


app = typer.Typer(
    cls=LazyCommands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"payload {payload.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find, locate and watch markers from a drone's companion computer."""


def main() -> None:
    # The matrices are small, and a thread that spins while it waits for one takes a core from other work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="replace")  # on Windows a pipe has a code page that lacks most letters
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    logging.getLogger("payload").setLevel(logging.INFO)
    try:
        app(prog_name="payload")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"error: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
