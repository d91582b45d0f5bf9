"""Comparing a scan with the template, an atlas or healthy controls."""
