"""Planning runs, and the tasks that prepare, fit, predict and score."""
