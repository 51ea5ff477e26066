"""What `tailwatch inspect` finds in files and topics."""
