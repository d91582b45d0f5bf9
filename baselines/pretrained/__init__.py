"""Models that arrive trained: a stored run, or a function or class of a user."""
