"""Other systems' soundings."""
