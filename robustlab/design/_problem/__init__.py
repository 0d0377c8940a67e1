"""What the user states: the model, its variables, its noise and its limits."""

from robustlab.design._problem._limits import Limits, read_limits, read_output
from robustlab.design._problem._problem import Problem, check_problem
from robustlab.design._problem._space import DesignLike, Space

__all__ = ["DesignLike", "Limits", "Problem", "Space", "check_problem", "read_limits", "read_output"]
