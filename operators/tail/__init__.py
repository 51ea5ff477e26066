"""A symbol's tail models, live: their window, their filters and their refits."""
