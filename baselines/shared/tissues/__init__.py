"""Mixtures of healthy tissues, fitted to one scan."""
