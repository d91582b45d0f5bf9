"""From an upload to a run, a report and a board."""
