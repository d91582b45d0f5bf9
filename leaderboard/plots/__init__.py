"""Figures fit for a paper. A `Plot` in any module here appears on every board's page."""
