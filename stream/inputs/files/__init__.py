"""Files: finding and opening them, reading their tables, and merging their ticks in order of time."""
