"""Checkpoints: `archive` decides what is written, `envelope` seals it, and `folder` or `topic` keeps it.

`upgrades` converts the older formats as they are read.
"""
