"""Elliptic filters as starting points, for the schemes that have a textbook shape."""

from itertools import groupby, product

import numpy as np
from scipy import signal

from robustlab._checks import Array
from robustlab.devices.iir._problem import to_log
from robustlab.devices.iir._scheme import ToleranceScheme

_KINDS = {"PS": "lowpass", "SP": "highpass", "SPS": "bandpass", "PSP": "bandstop"}
_RIPPLE_SHARES = (0.98, 0.8, 0.5, 0.2, 0.03)
_SPARE_DEPTHS_DB = (0.1, 1, 3, 10, 25)
_FAR = 1e6  # stands for a zero at infinity


def elliptic_designs(scheme: ToleranceScheme, order: int) -> Array:
    """Rows of log parameters that spend any spare order in different ways. No rows unless all limits are constants."""
    groups = [list(bands) for _, bands in groupby(scheme.bands, lambda band: band.lower is None)]
    kind = _KINDS.get("".join("S" if bands[0].lower is None else "P" for bands in groups))
    two_sided = len(groups) == 3
    curved = any(callable(band.lower) or callable(band.upper) for band in scheme.bands)
    none = np.empty((0, 2 * order + 1))
    if kind is None or curved or order < 1 + two_sided:
        return none
    limits = np.hstack([band.limits(np.array([band.start])) for band in scheme.bands])
    passing = np.isfinite(limits[0])
    top = limits[1, passing].min()
    ripple, depth = top - limits[0, passing].max(), top - limits[1, ~passing].min()
    if not 0 < ripple < depth:
        return none

    gaps = [(before[-1].stop, after[0].start) for before, after in zip(groups, groups[1:], strict=False)]
    facing = np.tan(np.pi * np.array(gaps) / scheme.fs)
    edges = np.array([gap[int(before[0].lower is None)] for gap, before in zip(facing, groups, strict=False)])
    if kind == "bandstop":  # the narrowest transitions come from a response that is symmetric about the stopband
        centre = facing[0, 1] * facing[1, 0]
        edges = np.array([max(edges[0], centre / edges[1]), min(edges[1], centre / edges[0])])

    rows = []
    for share, spare in product(_RIPPLE_SHARES, _SPARE_DEPTHS_DB):
        zeros, poles, _ = signal.ellip(
            order // 2 if two_sided else order,
            share * ripple,
            depth + spare,
            edges.squeeze(),
            kind,
            analog=True,
            output="zpk",
        )
        zeros = np.concatenate([zeros, np.full(len(poles) - len(zeros), -_FAR)])
        idle = np.zeros(order - len(poles))  # a first-order section whose zero and pole cancel
        rows.append(np.concatenate([to_log(zeros + 0j), idle, to_log(poles + 0j), idle, [0]]))
    return np.array(rows)
