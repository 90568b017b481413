"""Gaussians and the solver, for many boxes at a time. Nothing here knows what an unknown means."""
