"""Marks a log as copied off the aircraft, which lets the quota remove it with its finds."""

from pathlib import Path

from payload.adapters.files import write_atomically

PHOTO_FOLDER = "photos"  # beside the logs, and pulled with them
MARK_SUFFIX = ".pulled"


def mark_pulled(log_path: Path, size_bytes: int) -> None:
    """`size_bytes` is how much was copied, so a log that has grown since does not count as pulled."""
    write_atomically(log_path.with_suffix(MARK_SUFFIX), f"{size_bytes}\n")


def is_pulled(log_path: Path) -> bool:
    try:
        return int(log_path.with_suffix(MARK_SUFFIX).read_bytes()) == log_path.stat().st_size
    except (OSError, ValueError):
        return False
