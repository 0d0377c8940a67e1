"""Designs that still work when manufacturing moves their dimensions."""
