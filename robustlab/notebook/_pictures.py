"""From a figure to a PNG, once or over and over."""

import io
from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

_Layer = tuple[Image.Image, tuple[int, int]]
_LAYERS_KEPT = 64


def to_png(figure: Figure, *, small: bool, dpi: float = 100) -> bytes:
    """Draw and close a figure. `small` spends time on a 256-colour file of a third the size; otherwise be quick."""
    return _encode(_draw(figure, dpi), small)


class Redrawer:
    """Draws figures that resemble each other, in half the time after the first.

    The layout is that of the first, so the axes also stay still under a slider. Most of the remaining time would go
    to ticks and their labels, so an axis that was drawn lately is pasted from memory.
    """

    def __init__(self) -> None:
        self._frames: list[Bbox] = []
        self._layers: dict[Hashable, _Layer] = {}

    def to_png(self, figure: Figure, *, small: bool) -> bytes:
        if len(self._frames) != len(figure.axes):
            png = to_png(figure, small=small)
            self._frames = [axes.get_position(original=True).frozen() for axes in figure.axes]
            return png
        figure.set_layout_engine("none")
        for axes, frame in zip(figure.axes, self._frames, strict=True):
            axes.set_position(frame)
        flat = [axes for axes in figure.axes if axes.name == "rectilinear" and axes.axison and axes.get_visible()]
        held_back = [axis for axes in flat for axis in (axes.xaxis, axes.yaxis) if axis.get_visible()]
        plt.setp(held_back, visible=False)
        image = _draw(figure)
        plt.setp(held_back, visible=True)
        for axis in held_back:
            key = _appearance(axis)
            layer, corner = self._layers.pop(key) if key in self._layers else _layer(axis, image.size)
            self._layers[key] = layer, corner  # at the end, as the latest used
            image.paste(layer, corner, layer)
        self._layers = dict(list(self._layers.items())[-_LAYERS_KEPT:])
        return _encode(image, small)


def _appearance(axis: Any) -> Hashable:
    ticks = axis.get_majorticklocs()
    labels = axis.get_major_formatter().format_ticks(ticks)
    place = (axis.axis_name, axis.axes.bbox.bounds, axis.get_scale(), *axis.get_view_interval())
    return place, tuple(ticks), tuple(labels), axis.get_label_text(), repr(axis.get_tick_params())


def _layer(axis: Any, size: tuple[int, int]) -> _Layer:
    """One axis alone on a clear ground, and the place of its corner."""
    renderer = RendererAgg(*size, axis.figure.dpi)
    axis.draw(renderer)
    image = Image.fromarray(np.asarray(renderer.buffer_rgba()))
    box = image.getbbox() or (0, 0, 1, 1)
    return image.crop(box), box[:2]


def _draw(figure: Figure, dpi: float = 100) -> Image.Image:
    plt.close(figure)
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _encode(image: Image.Image, small: bool) -> bytes:
    buffer = io.BytesIO()
    if small:
        image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png", optimize=True)
    else:
        image.save(buffer, "png", compress_level=1)
    return buffer.getvalue()
