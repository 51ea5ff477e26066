"""A symbol's spread models, live: their samples, their filters and their refits."""
