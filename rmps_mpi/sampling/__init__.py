"""Random states, their filtering batch by batch, and the statistics of what comes out."""
