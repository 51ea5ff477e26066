"""Numbers, times and text as feeds and spreadsheets spell them, read a value or a column at a time."""
