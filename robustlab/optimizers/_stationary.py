"""When Hermite least squares may say that it has converged. A shrunken trust region alone does not show it."""

import numpy as np

from robustlab.optimizers._trust_region import Asking, TrustRegion

_PRECISION = 1e-8  # the final radius along each variable, as a share of its size
_LEAST_SIZE = 1e-6  # a variable that ends near 0 counts as this share of its size at the start
_RESTART = 1e3  # a new model is laid out this many final radii wide
_FAR_OFF = 100  # a minimum that lies this many final radii away has not been reached
_ZERO = 1e-20  # a value below this, and below this share of the first, needs no confirming
_NO_GAIN = 1e-9  # a gain below this share of the value is not worth a new model


def converge(region: TrustRegion, *, follow_x: bool) -> Asking[str]:
    """Descend, and then again with a new model for as long as that pays, since old curvature can stop a search.

    With `follow_x` the answer is confirmed in this way, at a final radius that follows each variable's size.
    Otherwise the final radius is the caller's, and only a steep known partial starts another descent.
    """
    start = np.where(region.centre != 0, np.minimum(abs(region.centre), 10 * region.radii), 10 * region.radii)
    status = yield from region.descend(region.first_radius, scatter=True)
    zero = _ZERO * min(abs(next(iter(region.seen.values()))[0]), 1)
    while status in ("converged", "blocked") and not region.noisy:
        steep = status == "converged" and _is_steep(region)
        if not (follow_x and abs(region.best) > zero or steep and region.roughness() > 0):
            break
        x, value, radius = region.centre, region.best, min(_RESTART * region.final_radius, region.first_radius)
        if follow_x:
            size = np.minimum(np.maximum(abs(x), _LEAST_SIZE * start), region.box.width)
            finest = np.maximum(_PRECISION * size, np.maximum(region.box.step / _RESTART, np.spacing(abs(x))))
            region.final_radius, region.first_scale = finest.max(), finest / finest.max()
            radius = _RESTART * region.final_radius
        status = yield from region.descend(radius, scatter=False)
        if status == "flat":
            return "stalled" if steep else "converged"
        moved = (abs(region.centre - x) > _FAR_OFF * region.final_radius * region.first_scale).any()
        if not (moved and value - region.best > _NO_GAIN * abs(value)):
            break
    return "stalled" if status == "converged" and _is_steep(region) else status


def _is_steep(region: TrustRegion) -> bool:
    """Whether a known partial promises a clear gain far off, given how fast it changes at the points held."""
    box, known, x = region.box, region.known, region.centre
    partials = np.where(np.isfinite(region.data[:, 1:]), region.data[:, 1:], np.nan) * region.radii[known]
    steps = abs(region.points - x) / region.radii
    distance = np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1)
    near, aligned = np.argsort(distance[:, 0])[: box.dim + 2], (steps / distance).argmax(axis=0)[known]
    slope, changes = abs(partials[0]), abs(partials - partials[0])
    along = changes[aligned, np.arange(len(known))] / np.maximum(steps[aligned, known], 1)
    along = np.where(steps[aligned, known] > 0.5, along, abs(np.diag(region.fit.model.hessian))[known])
    curvature = np.fmax(np.fmax.reduce((changes / distance)[near], axis=0), along)
    room = np.where(partials[0] < 0, (box.high - x)[known], (x - box.low)[known]) / region.radii[known]
    with np.errstate(all="ignore"):
        way = np.minimum(slope / curvature, room) * (box.step[known] == 0)  # to the lowest point, in radii
        clear = slope * way > max(_NO_GAIN * abs(region.best), 10 * region.roughness())
    return bool((clear & (way > _FAR_OFF)).any())
