"""From samples to means, error bars and warnings."""
