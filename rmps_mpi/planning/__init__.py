"""Resolving `auto`: a few pilot chains find β and the burn-in, and climb the ladder of bonds."""

from . import disorder as disorder  # adds its cases to the functions that dispatch on a point
