"""The run folder: its record, its scores and its identity."""
