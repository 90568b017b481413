"""Radiances, from any format to one Swath."""
