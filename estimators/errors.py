"""The one way in which a fit declines."""


class FitError(ValueError):
    """The data cannot support the model. The message is the reason, worded for the user."""
