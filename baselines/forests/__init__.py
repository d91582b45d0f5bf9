"""Baselines that classify voxels with decision forests."""
