"""From spots to boxes."""
