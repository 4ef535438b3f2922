"""Functions of H applied to a state: cooling and the power method."""
