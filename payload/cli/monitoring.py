"""Starts the monitor, for `monitor` and `demo --live`."""

import os
import sys
import threading
import webbrowser
from typing import Annotated

import typer

from payload.errors import InputError
from payload.extras import GROUND_EXTRA, installed

DEFAULT_PORT = 8642
LOOPBACK = "127.0.0.1"
PACKAGES = ("nicegui", "mgrs", "av")

Port = Annotated[int, typer.Option(min=0, max=65535, help="The page's port; 0 takes any that is free.")]
Browser = Annotated[bool, typer.Option("--browser/--no-browser", help="Open the page in a browser.")]


def check_installed() -> None:
    if not installed(*PACKAGES):
        raise InputError(f"the monitor needs {GROUND_EXTRA}")


def announce(url: str, browser: bool) -> None:
    """Without a desktop, Python would start a text browser in this terminal."""
    print(f"The monitor is at {url} (Ctrl-C stops it)", flush=True)
    has_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if browser and has_desktop:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
