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
from robustlab.design._evidence._explanation import Explanation, outputs_table, total_indices
from robustlab.design._evidence._rare_check import LEAST_RARE, MEASURED, RareLook, rare_size
from robustlab.design._evidence._results import Check, DesignResult
from robustlab.design._evidence._spread import SpreadCounter

__all__ = [
    "LEAST_RARE",
    "MEASURED",
    "RareLook",
    "rare_size",
    "MOST_HELD",
    "MOST_SAMPLES",
    "Check",
    "DesignResult",
    "Explanation",
    "Proof",
    "SpreadCounter",
    "check_size",
    "fresh_outputs",
    "outputs_table",
    "samples_needed",
    "tally",
    "total_indices",
]
