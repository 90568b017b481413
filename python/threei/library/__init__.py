"""The first-guess library, and its tables for each platform."""
