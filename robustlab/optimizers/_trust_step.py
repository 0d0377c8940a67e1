"""The trust-region step: the lowest point of a quadratic inside the unit ball and a box."""

import numpy as np

from robustlab._checks import Array
from robustlab.optimizers._hermite_model import Quadratic


def cautious_step(model: Quadratic, low: Array, high: Array) -> Array:
    """As `trust_step`, but follow the slope and not negative curvature where that keeps a fair share of the gain.

    Negative curvature is the least certain part of a fitted model, and can lead over a ridge into another valley.
    """
    step = trust_step(model, low, high)
    curvatures, directions = np.linalg.eigh(model.hessian)
    if curvatures[0] >= 0:
        return step
    convex = Quadratic(model.gradient, (directions * np.maximum(curvatures, 0)) @ directions.T)
    downhill = trust_step(convex, low, high)
    return downhill if model(downhill) <= 0.3 * model(step) and np.linalg.norm(downhill) > 0.5 else step


def trust_step(model: Quadratic, low: Array, high: Array) -> Array:
    """A step of length at most 1, from `low` to `high`, that minimises `model`. The box must hold 0.

    An active-set method: solve exactly in the ball, walk toward that point until a bound is met, pin the variable,
    and repeat. The answer is the global minimum if no bound is met or the quadratic is convex, and otherwise at least
    as good as the best point on any axis.
    """
    size = max(abs(model.gradient).max(), abs(model.hessian).max())
    if size == 0:
        return np.zeros_like(low)
    gradient, hessian = model.gradient / size, model.hessian / size
    step = _ball_step(gradient, hessian, 1.0)
    if ((low <= step) & (step <= high)).all():
        return step

    vertex = -gradient / np.maximum(np.diag(hessian), 1e-300)
    axes = np.eye(len(step))
    starts = np.clip(np.vstack([step, -step, axes, -axes, np.diag(np.clip(vertex, -1, 1))]), low, high)
    best = step = starts[np.argmin(model(starts))]
    pinned = (step == low) | (step == high)
    for _ in range(3 * len(step)):
        free, goal = ~pinned, step.copy()
        room = 1 - step[pinned] @ step[pinned]
        if free.any() and room > 1e-12:
            slope = gradient[free] + hessian[np.ix_(free, pinned)] @ step[pinned]
            goal[free] = _ball_step(slope, hessian[np.ix_(free, free)], np.sqrt(room))
        inside = np.clip(goal, low, high)
        outside = np.flatnonzero(inside != goal)
        if outside.size:
            shares = (inside - step)[outside] / (goal - step)[outside]
            first = outside[np.argmin(shares)]
            goal = np.clip(step + shares.min() * (goal - step), low, high)
            goal[first], pinned[first] = inside[first], True
        step = goal
        if model(step) < model(best):
            best = step
        if not outside.size:
            # Release the variable that pulls hardest away from its bound, allowing for the pull of the ball.
            slope = gradient + hessian @ step
            slope += step * max(0, -slope[free] @ step[free]) / max(step[free] @ step[free], 1e-30)
            pull = np.where(step == low, -slope, slope) * (pinned & (low < high))
            if pull.max() <= 0:
                break
            pinned[np.argmax(pull)] = False
    return best


def _ball_step(gradient: Array, hessian: Array, radius: float) -> Array:
    """The global minimum in a ball, by Newton's method on the shift of the Hessian's eigenvalues."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = gradient @ directions / radius
    floor = curvatures - min(curvatures[0], 0)
    # From this shift no component is longer than 1, and Newton's iterates rise to the root without overshooting.
    shift = max((abs(slopes) - floor).max(), 1e-100)
    for _ in range(50):
        step = -slopes / (floor + shift)
        length = np.sqrt(step @ step)
        if length <= 1 + 1e-10:
            break
        shift += (length - 1) * length**2 / (step**2 @ (1 / (floor + shift)))
    if curvatures[0] < -1e-14 * abs(curvatures[-1]) and length < 1 - 1e-10:
        step[0] = np.sqrt(1 - step[1:] @ step[1:])  # at a saddle, leave along the negative curvature
    return directions @ step * (radius / max(length, 1))
