"""No file on a card is passed over without its name and the cause."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from payload.adapters.formats.photos.photo_file import Photo
from payload.errors import InputError

NAMES_SHOWN = 3
CAUSES_SHOWN = 3

log = logging.getLogger(__name__)


def some_names(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - NAMES_SHOWN} more" if len(paths) > NAMES_SHOWN else ""
    return ", ".join(path.name for path in paths[:NAMES_SHOWN]) + more


def warn_skipped(paths: Sequence[Path], reason: str) -> None:
    if paths:
        log.warning("skipped %s: %s", some_names(paths), reason)


def usable(
    photos: Sequence[Photo], fault: Callable[[Photo], str], if_none: str = "no photo can be used"
) -> list[Photo]:
    """Those whose `fault` is empty. The rest draw a warning, or an error if none is left."""
    by_fault = defaultdict(list)
    for photo in photos:
        by_fault[fault(photo)].append(photo)
    kept = by_fault.pop("", [])
    causes = sorted(
        ((why, [p.path for p in some]) for why, some in by_fault.items()), key=lambda c: -len(c[1])
    )
    if not kept:
        told = ". ".join(f"{some_names(paths)}: {why}" for why, paths in causes[:CAUSES_SHOWN])
        raise InputError(f"{if_none}. {told}")
    for why, paths in causes:
        warn_skipped(paths, why)
    return kept
