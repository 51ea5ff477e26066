"""Vendors' formats and the user's own: how one is described, chosen and mapped to ticks."""
