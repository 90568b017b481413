"""Build the tables in data/."""
