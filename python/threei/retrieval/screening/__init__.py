"""Air mass, surface, rain and clouds, before the inversion."""
