"""What every part leans on: errors, logs, JSON and a long-lived command's event loop."""
