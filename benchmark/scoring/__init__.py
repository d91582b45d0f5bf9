"""From files and cases to rows of scores."""
