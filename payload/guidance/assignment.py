"""What the guidance tasks are given when the operator sends a new task from the field."""

from dataclasses import dataclass

from payload.estimation.search.search import Search
from payload.guidance.search.sweep import Sweep
from payload.settings import Settings


@dataclass(frozen=True, slots=True, eq=False)
class Assignment:
    settings: Settings
    search: Search | None
    sweep: Sweep | None
