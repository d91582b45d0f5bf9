"""Rows of scores: their files, their remarks, their means and their wording."""
