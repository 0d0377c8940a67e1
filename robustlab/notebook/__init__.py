"""What the notebooks share: the report of figures, tables and claims; sliders; one look."""

from robustlab.notebook._look import COLORS
from robustlab.notebook._report import Report
from robustlab.notebook._sliders import choice, play, slider

__all__ = ["COLORS", "Report", "choice", "play", "slider"]
