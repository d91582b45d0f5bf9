"""Baselines that model healthy tissue, and call lesion what it does not explain."""
