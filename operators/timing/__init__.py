"""Live time: each feed's delay, jitter and usual silence, and so how far a monitor may run."""
