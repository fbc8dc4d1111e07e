"""Arguments that change with the date, and how a fit looks up its own."""
