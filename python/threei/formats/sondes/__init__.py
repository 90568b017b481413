"""Radiosondes and other profiles."""
