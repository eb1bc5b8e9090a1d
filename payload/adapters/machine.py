"""The computer's own sensors."""

import os
import shutil
import subprocess
from pathlib import Path

SYSFS = Path("/sys/class")
HOT_C = 80.0  # a Raspberry Pi begins to slow down here
PLAUSIBLE_C = (-60.0, 150.0)
SLOWED_NOW = 0b1110  # the Pi firmware's flags: frequency capped, throttled, at the soft temperature limit
VCGENCMD_TIMEOUT_S = 2.0


def temperature_c(sysfs: Path = SYSFS) -> float | None:
    """The hottest sensor's reading. A Jetson's switched-off blocks give an error or an absurd number."""
    readings = (_number(path) for path in sysfs.glob("thermal/thermal_zone*/temp"))
    celsius = [reading / 1000 for reading in readings if reading is not None]
    return max((value for value in celsius if PLAUSIBLE_C[0] < value < PLAUSIBLE_C[1]), default=None)


def under_voltage(sysfs: Path = SYSFS) -> bool:
    """Whether a Raspberry Pi's supply is too low now."""
    monitors = (path.parent for path in sysfs.glob("hwmon/hwmon*/name") if _text(path) == "rpi_volt")
    return any(_number(monitor / "in0_lcrit_alarm") for monitor in monitors)


def throttled() -> bool:
    """Whether a Raspberry Pi is slowed down now. It runs a program, so it is not for the loop's thread."""
    command = shutil.which("vcgencmd")
    if command is None:
        return False
    try:
        said = subprocess.check_output(
            [command, "get_throttled"], stderr=subprocess.DEVNULL, timeout=VCGENCMD_TIMEOUT_S
        )
        return bool(int(said.partition(b"=")[2], 16) & SLOWED_NOW)
    except (OSError, ValueError, subprocess.SubprocessError):
        return False


def resident_mb() -> float:
    """This process's memory."""
    return int(_text(Path("/proc/self/statm")).split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def boot_id() -> str:
    """While it stays the same, so does the monotonic clock's zero. Empty if it is not known."""
    return _text(Path("/proc/sys/kernel/random/boot_id"))


def _text(path: Path) -> str:
    try:
        with path.open("rb", buffering=0) as file:
            return (file.read(64) or b"").decode(errors="replace").strip()  # None when it would block
    except OSError:
        return ""


def _number(path: Path) -> int | None:
    text = _text(path)
    return int(text) if text.removeprefix("-").isdecimal() else None
