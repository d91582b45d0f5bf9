"""Reading a table of scores, whoever wrote it."""
