"""Folds that keep each subject on one side, and the files that hold them."""
