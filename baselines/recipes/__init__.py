"""Recipes: the cohorts, splits, methods and profile behind a set of tables."""
