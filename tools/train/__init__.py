"""Simulate cases, and train the networks in data/ on them."""
