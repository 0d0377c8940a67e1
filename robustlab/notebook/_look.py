"""One look for every figure, and its conversion to PNG."""

import io
from typing import NamedTuple

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image


class _Palette(NamedTuple):
    """Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness."""

    blue: str = "#0072B2"
    orange: str = "#E69F00"
    green: str = "#009E73"
    red: str = "#D55E00"
    purple: str = "#CC79A7"
    sky: str = "#56B4E9"
    black: str = "#000000"
    grey: str = "#8C8C8C"


COLORS = _Palette()


def apply_look() -> None:
    mpl.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=list(COLORS)),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": 10,
            "figure.constrained_layout.use": True,
            "figure.dpi": 100,
            "figure.figsize": (6.4, 3.8),
            "font.size": 9.5,
            "image.cmap": "viridis",
            "legend.edgecolor": "none",
            "legend.fontsize": 8.5,
            "legend.framealpha": 0.85,
            "lines.linewidth": 1.6,
        }
    )


def to_png(figure: Figure, *, small: bool, dpi: float = 100) -> bytes:
    """Draw and close a figure. `small` spends time on a 256-colour file of a third the size; otherwise be quick."""
    plt.close(figure)
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    buffer = io.BytesIO()
    if small:
        image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png", optimize=True)
    else:
        image.save(buffer, "png", compress_level=1)
    return buffer.getvalue()
