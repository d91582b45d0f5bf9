"""Probability maps: finding them, reading them, and their curves over thresholds."""
