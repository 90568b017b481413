"""What is made from soundings: derived quantities, grids, comparisons and plots."""
