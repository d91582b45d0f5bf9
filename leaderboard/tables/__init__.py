"""Which entries share a board, and the table that ranks them."""
