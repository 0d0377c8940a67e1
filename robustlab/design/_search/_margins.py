"""Outputs measured from their limits, on a common scale."""

import numpy as np

from robustlab._checks import Array
from robustlab.design._evaluation._evaluator import Evaluator
from robustlab.design._search._tails import Tails, filled, output_scales
from robustlab.design._verify import excess
from robustlab.uncertainty import Sample


class Margins:
    """How far each output is above its limit, in units of its noise. With `joint`, only the worst of them.

    The first scales come from a few random designs on `sample`.
    """

    def __init__(self, model: Evaluator, limit: Array, *, joint: bool, sample: Sample) -> None:
        self._model, self._limit, self._joint = model, limit, joint
        box, points = model.problem._box, sample.points[:16]
        count = int(np.clip(model.cap / 50 / len(points), 2, 16))
        self._scales = output_scales(model.over(box.snap(box.sample(count, model.stream("scales"))), points))

    def rescale(self, x: Array, sample: Sample) -> None:
        """Take the scales at one design."""
        self._scales = output_scales(self._model.over(x[None], sample.points[:32]), self._scales)

    def __call__(self, designs: Array, sample: Sample) -> Array:
        """The margins, of shape (designs, constraints, samples). Those above 0 fail, and invalid ones are +inf."""
        with np.errstate(over="ignore"):
            margins = excess(self._model.over(designs, sample.points), self._limit) / self._scales
        return (margins.max(axis=2, keepdims=True) if self._joint else margins).transpose(0, 2, 1)

    @staticmethod
    def tails(margins: Array, sample: Sample, width: float | None = None) -> Tails:
        """Margins ready for smooth reading, with invalid samples as the worst failures."""
        return Tails(np.clip(filled(margins, at_least=1.0), -1e100, 1e100), sample.weights, width)
