"""Recipes: the data sets, splits, methods and profile behind a set of tables."""
