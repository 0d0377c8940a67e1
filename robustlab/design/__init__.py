"""From your own model to a verified robust design."""

from robustlab.design._filter import design_filter

__all__ = ["design_filter"]
