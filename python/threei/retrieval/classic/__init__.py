"""The 3I method as the papers of 1988 and 1989 give it."""
