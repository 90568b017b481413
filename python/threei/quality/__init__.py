"""Checks on the channels and on the track, and their noise."""
