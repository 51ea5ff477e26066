"""The fields of a JSON value, nested ones too."""

FREE_FORM = ("coefficients", "statistics")
"""Their keys are a model's own."""


def field_paths(value, names, path=""):
    """A key among `names`, such as a symbol's, is written `*`."""
    if isinstance(value, list):
        for item in value:
            yield from field_paths(item, names, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield (inner := f"{path}.{'*' if key in names else key}".lstrip("."))
            if key not in FREE_FORM:
                yield from field_paths(item, names, inner)
