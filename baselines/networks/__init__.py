"""Baselines that train a neural network."""
