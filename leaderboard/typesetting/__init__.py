"""Tables and prose as LaTeX, Markdown, CSV and Word, in which a name is only ever text."""
