"""Forecasts, analyses and other fields."""
