"""Published analyses that give a table and a figure rather than a mask."""
