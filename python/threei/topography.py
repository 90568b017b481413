"""Kept for scripts that import `surface_at` from here."""

from threei.core.topography import surface_at

__all__ = ["surface_at"]
