"""A model's slices, species and bosonic action."""
