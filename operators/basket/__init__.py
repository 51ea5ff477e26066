"""A basket's spillover model, live: its members' bars aligned, its filter and its refits."""
