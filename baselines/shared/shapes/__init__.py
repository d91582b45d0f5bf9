"""Learnt priors on shape."""
