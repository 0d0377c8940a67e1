"""Designs that still work when manufacturing moves their dimensions."""

from robustlab import optimizers
from robustlab.design import Problem, verify
from robustlab.uncertainty import Noise

__all__ = ["Noise", "Problem", "optimizers", "verify"]
