"""Checkpoints: `archive` decides what is written, `envelope` seals it, and `folder` or `topic` keeps it."""
