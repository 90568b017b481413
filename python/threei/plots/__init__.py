"""Pictures of products, grids and validations."""
