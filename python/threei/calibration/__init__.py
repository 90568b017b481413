"""Matchups, δ calibration and validation statistics."""
