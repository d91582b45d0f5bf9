"""What goes into a manuscript: tables, figures, Methods and references."""
