"""Scripts, run from the checkout as `python -m tools.FOLDER.NAME`."""
