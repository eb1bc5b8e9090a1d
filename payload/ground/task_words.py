"""A task's state and figures in an operator's words, for the monitor and the report.

The log keeps every figure. One that is not listed here is for engineers, and is not shown.
"""

from collections.abc import Callable, Iterable

from payload.guidance.landing.states import LandingState

LANDING_STATES = {state.name.lower(): state.value for state in LandingState}
NOTABLE_BLIND_S = 1.0  # shorter gaps are only the time between frames

# Each gives "" when there is nothing worth saying.
FIGURES: dict[str, Callable[[float], str]] = {
    "height_m": "height {:.1f} m".format,
    "on_vision": lambda on: "on vision" if on else "on GPS",
    "blind_s": lambda seconds: (
        f"ground not tracked for {seconds:.0f} s" if seconds >= NOTABLE_BLIND_S else ""
    ),
    "smallest_hazard_m": "can see hazards from {:.2f} m tall".format,
    "seen share": lambda share: f"target seen {share:.0%} of the time" if share else "target not seen yet",
    "failed plans": lambda count: f"planning failed {count:.0f}×" if count else "",
}


def state_words(task: str, state: str) -> str:
    return LANDING_STATES.get(state, state) if task == "landing" else state


def figure_words(figures: Iterable[tuple[str, float]]) -> list[str]:
    return [words for name, value in figures if name in FIGURES and (words := FIGURES[name](value))]
