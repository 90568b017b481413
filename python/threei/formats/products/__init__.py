"""The files that threei writes."""
