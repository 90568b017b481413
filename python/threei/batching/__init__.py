"""Many passes in one run: finding them, running them on workers, and keeping account."""
