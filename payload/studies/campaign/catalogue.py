"""Finds a study by its name, or loads one from the user's scenario or Python file."""

import importlib
import pkgutil
import runpy
from pathlib import Path

from payload.errors import InputError, suggestion
from payload.studies import experiments
from payload.studies.study import Study


def built_in_studies() -> dict[str, Study]:
    found = {name: _built_in(name) for name in _module_names()}
    return {name: study for name, study in found.items() if study is not None}


def resolve(typed: str) -> str:
    """The name by which any process, in any folder, finds the same study."""
    if Path(typed).suffix.lower() in (".py", ".toml"):
        if not Path(typed).is_file():
            raise InputError(f"there is no file {typed}")
        return str(Path(typed).resolve())
    name = typed.lower().replace("_", "-")
    if name in _module_names() and _built_in(name) is not None:
        return name
    known = list(built_in_studies())
    raise InputError(f"there is no study {typed!r}; {suggestion(name, known)}")


def load_study(name: str) -> Study:
    """Files are read afresh each time, since a cluster's workers outlive the user's edits."""
    if Path(name).suffix.lower() == ".toml":
        from payload.studies.campaign.scenario_study import scenario_study  # brings in the whole simulator

        return scenario_study(Path(name))
    if Path(name).suffix.lower() == ".py":
        try:
            study = runpy.run_path(name).get("STUDY")
        except Exception as error:
            raise InputError(f"cannot load the study {name}: {type(error).__name__}: {error}") from error
    else:
        study = _built_in(name)
    if not isinstance(study, Study):
        raise InputError(f"{name} does not define STUDY, a payload.studies.study.Study")
    return study


def _module_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(experiments.__path__)]


def _built_in(name: str) -> Study | None:
    return getattr(importlib.import_module(f"{experiments.__name__}.{name.replace('-', '_')}"), "STUDY", None)
