"""Figures from results. The only user of Matplotlib."""
