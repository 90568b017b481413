"""Measure every figure in the manual."""
