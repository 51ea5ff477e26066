"""Exchanges' public feeds, as one stream of ticks with no repeats and no silent gaps. It knows nothing of shards."""
