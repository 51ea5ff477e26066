"""Checkpoints: `archive` decides what is written, `envelope` seals it, and `folder` or `topic` keeps it.

`shelves` leaves the windows' full chunks in a folder's files. `upgrades` converts the older formats as they are read.
"""
