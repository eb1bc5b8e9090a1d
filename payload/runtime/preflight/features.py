"""Whether the settings make sense together, and for the installed service."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from payload.guidance.landing import coverage
from payload.guidance.landing.route import unfit
from payload.pipeline import Assets
from payload.runtime.preflight.findings import CheckResult, ok, warning
from payload.settings import Settings

INSTALLED_SETTINGS = Path("/etc/payload/payload.toml")
STATE_FOLDER = Path("/var/lib/payload")
HIDDEN_FOLDERS = (Path("/home"), Path("/root"), Path("/run/user"))  # by the unit's ProtectHome


def lands(settings: Settings, assets: Assets) -> bool:
    return settings.guidance.enabled and settings.vehicle.kind == "copter" and assets.rig is not None


def is_installed(config: Path | None) -> bool:
    return config is not None and config.resolve() == INSTALLED_SETTINGS.resolve()


def log_folder(settings: Settings, config: Path | None) -> Path:
    return (STATE_FOLDER if is_installed(config) else Path.cwd()) / settings.record.folder


def check_settings(settings: Settings, assets: Assets, config: Path | None) -> Iterator[CheckResult]:
    job = "observes, and steers when ordered" if settings.guidance.enabled else "observes only"
    landing = ", landing included" if lands(settings, assets) else ""
    yield ok(f"{config or 'the defaults'}: a {settings.vehicle.kind}'s payload that {job}{landing}")
    if lands(settings, assets) and (reason := unfit(settings)):
        yield warning(
            f"an order to land will be refused: {reason}", "change that, or remove the [stereo] table"
        )
    elif lands(settings, assets):
        yield from check_view_of_site(settings, assets)
    if is_installed(config):
        yield from check_confinement(settings)


def check_view_of_site(settings: Settings, assets: Assets) -> Iterator[CheckResult]:
    height_m = coverage.lowest_whole_view_m(settings, assets.lens, np.zeros(2), 0.0)
    if height_m > coverage.WANTED_M:
        yield warning(
            f"below {height_m:.1f} m the camera sees only part of a landing site, and can miss a person who "
            "steps onto its edge",
            "keep people away from landings, or fit a wider lens: 90° suits a site 3 m across",
        )


def check_confinement(settings: Settings) -> Iterator[CheckResult]:
    """Warns of paths that this command can reach but the confined service cannot."""
    written = {"record.folder": settings.record.folder, "link.mission_folder": settings.link.mission_folder}
    for key, folder in written.items():
        if folder and not (STATE_FOLDER / folder).resolve().is_relative_to(STATE_FOLDER.resolve()):
            yield warning(
                f"{key} is {folder}, but the service may write only under {STATE_FOLDER}",
                f"move it there, or add ReadWritePaths={folder} with `systemctl edit payload`",
            )
    for table, values in settings.model_dump().items():
        for key, value in values.items() if isinstance(values, dict) else ():
            if isinstance(value, Path) and any(map(value.resolve().is_relative_to, HIDDEN_FOLDERS)):
                yield warning(
                    f"{table}.{key} is {value}, and the service cannot see home folders",
                    f"move it into {INSTALLED_SETTINGS.parent} or {STATE_FOLDER}",
                )
