"""The GARCH filter, and the models that put a tail on its residuals."""
