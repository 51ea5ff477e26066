"""The live service: shards, what they read, who holds them, and how their feeds are doing."""
