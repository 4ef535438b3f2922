"""Random streams, seeds, the collapse, pilots, and one batch of realizations."""
