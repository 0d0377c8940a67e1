"""The controls of a panel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ipywidgets as widgets


@dataclass(frozen=True)
class Control:
    """A control's starting value, the values at its ends, and how to build its widgets."""

    value: Any
    ends: Sequence[Any]
    build: Callable[[], list[widgets.Widget]]
    """Returns the widgets of one row. The last holds the value."""


def _sized(label: str) -> dict[str, Any]:
    return {"description": label, "style": {"description_width": "175px"}, "layout": {"width": "430px"}}


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> Control:
    """A slider, of whole numbers if all four numbers are ints. Its range widens to hold `value`."""
    low, high = min(low, value), max(high, value)
    settings = {"value": value, "min": low, "max": high, "step": step, **_sized(label)}
    if all(isinstance(number, int) for number in (value, low, high, step)):
        return Control(value, (low, high), lambda: [widgets.IntSlider(**settings)])
    digits = max(len(f"{number:.6f}".rstrip("0").partition(".")[2]) for number in (low, step))
    digits = max(digits, -math.floor(math.log10(step)))
    return Control(value, (low, high), lambda: [widgets.FloatSlider(readout_format=f".{digits}f", **settings)])


def choice(label: str, value: Any, options: Sequence[Any]) -> Control:
    """A drop-down list of names, or a slider over listed numbers. A number that is not listed is added."""
    if isinstance(value, str):
        return Control(value, options, lambda: [widgets.Dropdown(value=value, options=options, **_sized(label))])
    numbers = sorted({value, *options})
    settings = {"value": value, "options": [(f"{n:g}", n) for n in numbers]}
    return Control(value, (numbers[0], numbers[-1]), lambda: [widgets.SelectionSlider(**settings, **_sized(label))])


def play(label: str, value: int, low: int, high: int) -> Control:
    """A slider of whole numbers with play and pause buttons."""
    plain = slider(label, value, low, high)

    def build() -> list[widgets.Widget]:
        (track,) = plain.build()
        track.layout.width, track.style.description_width = "280px", "initial"
        buttons = widgets.Play(value=value, min=track.min, max=track.max, interval=400)
        widgets.jslink((buttons, "value"), (track, "value"))
        return [buttons, track]

    return Control(value, plain.ends, build)
