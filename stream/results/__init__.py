"""A replay's folder: its Parquet tables and its summary."""
