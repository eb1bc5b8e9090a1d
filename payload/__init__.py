"""Finds, locates and watches markers from a drone's companion computer."""

from payload import aliases

__version__ = "0.1.0"

aliases.install()
