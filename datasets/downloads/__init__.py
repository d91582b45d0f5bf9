"""Downloading the public data sets that need no registration."""
