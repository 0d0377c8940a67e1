"""Controls that redraw one picture in place."""

import html
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ipywidgets as widgets
from matplotlib.figure import Figure

from robustlab.notebook._pictures import Redrawer, to_png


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
    settings = {"value": value, "min": low, "max": high, "step": step, "continuous_update": False, **_sized(label)}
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
    settings = {"value": value, "options": [(f"{n:g}", n) for n in numbers], "continuous_update": False}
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


class Panel:
    """A function that returns a figure, and the controls for its arguments."""

    def __init__(self, draw: Callable[..., Figure], controls: Mapping[str, Control], button: str | None) -> None:
        for name, control in controls.items():
            if not isinstance(control, Control):
                raise TypeError(f"{name} must be a slider(...), choice(...) or play(...); got {control!r}")
        self.draw, self.controls, self.button = draw, controls, button
        self._redrawer = Redrawer()

    def render(self, *, small: bool = False, settings: Mapping[str, Any] | None = None) -> bytes:
        """The picture, with `settings` in place of the controls' starting values."""
        figure = self.draw(**{name: control.value for name, control in self.controls.items()} | dict(settings or {}))
        if not isinstance(figure, Figure):
            raise TypeError(f"{self.draw.__name__} must return its matplotlib Figure; got {figure!r}")
        return to_png(figure, small=small) if self.button else self._redrawer.to_png(figure, small=small)

    def widget(self, first_picture: bytes) -> widgets.Widget:
        """The controls above the picture. An error shows as text, and the last good picture stays."""
        rows = {name: control.build() for name, control in self.controls.items()}
        picture = widgets.Image(
            value=first_picture, format="png", layout={"max_width": "100%", "align_self": "flex-start"}
        )
        bars, problem = widgets.Output(), widgets.HTML()
        button = widgets.Button(description=self.button or "", button_style="primary", layout={"width": "auto"})

        def redraw(_: Any) -> None:
            button.disabled = True
            with bars:
                try:
                    picture.value = self.render(settings={name: row[-1].value for name, row in rows.items()})
                    problem.value = ""
                except Exception as error:
                    text = html.escape(f"{type(error).__name__}: {error}")
                    problem.value = f'<pre class="robustlab-error" style="color:#D55E00">{text}</pre>'
            bars.outputs = ()
            button.disabled = False

        items = [widgets.HBox(row) for row in rows.values()]
        if self.button:
            button.on_click(redraw)
            items.append(button)
        else:
            for row in rows.values():
                row[-1].observe(redraw, "value")
        box = widgets.VBox([widgets.Box(items, layout={"flex_flow": "row wrap"}), bars, problem, picture])
        return box.add_class("robustlab-panel")
