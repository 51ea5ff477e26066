"""`tailwatch.replay`: DataFrames in and DataFrames out, for notebooks and scripts."""
