"""The per-tick work: ordering, cleaning, the book, and the bar as it builds up."""
