"""Sampling, training and inference for every network."""
