"""Pictures of scans with their masks."""
