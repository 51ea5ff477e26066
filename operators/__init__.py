"""Incremental state: ticks, time and finished fits go in; events and fit requests come out."""
