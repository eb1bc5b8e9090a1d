"""All that a task changes in the stages, built beside the loop so that one step can apply it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from payload.errors import InputError
from payload.estimation.search.search import Search
from payload.guidance.search.sweep import Sweep
from payload.guidance.tasking.checks import check_alone
from payload.guidance.tasking.overlay import Bounds, area_of, settings_under
from payload.records.requests import Severity, StatusText
from payload.records.tasking import NewTasking, Tasking, TaskingRefusal
from payload.settings import Settings
from payload.stages.detect import DetectStage
from payload.stages.inputs import Assets, OnError
from payload.vision import ColourClassifier


@dataclass(frozen=True, slots=True, eq=False)
class Prepared:
    tasking: Tasking
    settings: Settings
    bounds: Bounds
    detect: DetectStage
    search: Search | None  # with nothing searched
    sweep: Sweep | None  # None without an area, or without guidance


def bounds_of(settings: Settings, assets: Assets) -> Bounds:
    return Bounds(assets.fence, settings.guidance.fence_radius_m, assets.keep_out)


def prepare(
    tasking: Tasking,
    settings: Settings,
    assets: Assets,
    on_error: OnError | None = None,
    trained: Sequence[str] = (),
) -> Prepared:
    """Raises InputError for a task that cannot be carried out, wherever the aircraft is.

    The ground lacks the classifier, and gives the names of its colours as `trained`.
    """
    check_alone(tasking)
    classifier = assets.classifier
    tasked = settings_under(tasking, settings, classifier.colours if classifier else trained)
    area = area_of(tasking.areas) if tasking.areas else assets.search_area
    if area is None and tasking.last_known_deg:
        raise InputError("a last known position needs an area")
    search = Search(tasked, area, assets.lens) if area else None
    sweep = Sweep.from_settings(tasked, assets.lens) if area and settings.guidance.enabled else None
    detect = tasked.detect
    if classifier and tasking.colour_names:
        classifier = _only(classifier, detect.colours)
    elif classifier is None and detect.classifier:
        named = [name for name in detect.colours if name not in trained]
        detect = detect.model_copy(update={"classifier": None, "colours": named or ["red"]})
    stage = DetectStage(
        tasked.model_copy(update={"detect": detect}), replace(assets, classifier=classifier), on_error
    )
    return Prepared(tasking, tasked, bounds_of(settings, assets).under(tasking), stage, search, sweep)


def announcement(record: NewTasking | TaskingRefusal) -> StatusText:
    now_s = record.received_s
    if isinstance(record, TaskingRefusal):
        return StatusText(now_s, f"Task refused: {record.reason}", Severity.WARNING)
    if record.fault:
        return StatusText(now_s, f"No task: {record.fault}", Severity.ERROR)
    name = f' "{record.tasking.name}"' if record.tasking.name else ""
    what = "is still in force" if record.is_restored else "applied"
    return StatusText(now_s, f"Task {record.number}{name} {what}", Severity.NOTICE)


def _only(classifier: ColourClassifier, names: Sequence[str]) -> ColourClassifier | None:
    """A detector seeks every colour in its classifier, so those that the task does not name are taken out."""
    kept = [name for name in classifier.colours if name in names]
    indices = np.array([kept.index(name) if name in kept else -1 for name in classifier.colours])
    likeliest = indices[classifier.likeliest]
    if not kept:
        return None
    return ColourClassifier(
        tuple(kept), np.maximum(likeliest, 0).astype(np.uint8), classifier.probability * (likeliest >= 0)
    )
