"""What every part leans on: errors, logs, progress bars, JSON and a long-lived command's event loop."""
