"""Platforms, channels and scan geometry."""
