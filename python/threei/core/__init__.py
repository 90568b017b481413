"""Records, units, levels, errors and the cache: what every other folder uses."""
