"""Baselines that start from a user's clicks."""
