"""Whether the computer has room to record, is cool, and has enough supply voltage."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from payload.adapters.machine import HOT_C
from payload.geometry.lens import Lens
from payload.runtime.preflight.findings import CheckResult, fail, ok, skipped, warning
from payload.settings.service import RecordSettings

MB = 1e6
JPEG_BYTES_A_PIXEL = 0.3  # of grass and trees
WARM_C = HOT_C - 10  # the check is made at rest
MAKE_ROOM = "copy old logs off and delete them, or lower record.frame_rate_hz"
COOL = "give the computer shade, a heat sink and moving air"


def check_disk(record: RecordSettings, folder: Path, lens: Lens) -> Iterator[CheckResult]:
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        with tempfile.TemporaryFile(dir=existing, buffering=0) as file:
            file.write(b"\0")
        free_mb = shutil.disk_usage(existing).free / MB
    except OSError as error:
        yield fail(
            f"cannot write in {folder}: {error.strerror}",
            "check as the service's user (sudo -u payload), repair the disk, or change record.folder",
        )
        return
    detail = f"{free_mb:,.0f} MB free in {folder}"
    hour_mb = 3600 * record.frame_rate_hz * lens.width * lens.height * JPEG_BYTES_A_PIXEL / MB
    if free_mb < record.min_free_mb:
        yield fail(f"{detail}, which is under record.min_free_mb", MAKE_ROOM)
    elif free_mb - record.min_free_mb < hour_mb:
        yield warning(f"{detail}, and an hour's pictures take about {hour_mb:,.0f} MB", MAKE_ROOM)
    elif record.quota_mb < hour_mb:
        yield warning(
            f"an hour's pictures take about {hour_mb:,.0f} MB, which is over record.quota_mb",
            "raise it, or lower record.frame_rate_hz",
        )
    else:
        yield ok(detail)


def check_temperature(celsius: float | None, is_under_voltage: bool) -> Iterator[CheckResult]:
    if celsius is None:
        yield skipped("this computer shows no temperature")
    elif celsius >= HOT_C:
        yield fail(f"{celsius:.0f} °C, at which a processor slows itself down", COOL)
    elif celsius >= WARM_C:
        yield warning(f"{celsius:.0f} °C before any work", COOL)
    else:
        yield ok(f"{celsius:.0f} °C")
    if is_under_voltage:
        yield fail("the supply's voltage is too low", "use a stronger 5 V supply, and shorter, thicker wires")
