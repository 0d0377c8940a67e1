"""IIR filters as cascades of biquads with fixed-point coefficients, and the tolerance schemes that judge them.

Gains are in dB. Frequencies are in cycles per sample, from 0 to 0.5, unless a sampling rate `fs` is given.
"""

from robustlab.devices.iir._cascade import Cascade, published_filter
from robustlab.devices.iir._elliptic import elliptic_designs
from robustlab.devices.iir._problem import FilterProblem
from robustlab.devices.iir._scheme import ToleranceScheme, Verdict, gaussian_scheme

__all__ = [
    "Cascade",
    "FilterProblem",
    "ToleranceScheme",
    "Verdict",
    "elliptic_designs",
    "gaussian_scheme",
    "published_filter",
]
