"""The evidence for a design: its check, its explanation and the result that holds them."""

from robustlab.design._evidence._check import (
    MOST_HELD,
    MOST_SAMPLES,
    Proof,
    check_size,
    fresh_outputs,
    samples_needed,
    tally,
)
from robustlab.design._evidence._results import Check, DesignResult

__all__ = [
    "MOST_HELD",
    "MOST_SAMPLES",
    "Check",
    "DesignResult",
    "Proof",
    "check_size",
    "fresh_outputs",
    "samples_needed",
    "tally",
]
