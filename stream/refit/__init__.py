"""The refit pool: worker processes that run the fits which the core asks for."""
