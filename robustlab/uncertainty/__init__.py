"""Noise models, samplers, weighted quantiles and intervals."""
