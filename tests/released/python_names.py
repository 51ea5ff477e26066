"""The public Python names, their members and their arguments."""

import dataclasses
import inspect
from importlib import import_module

import tailwatch

FAMILIES = ("tail", "spread", "spillover")
SHOWN = {
    "estimators.errors": ["FitError"],
    "estimators.backtests.battery": ["Battery", "Forecasts", "LevelResult", "run_battery"],
    "estimators.backtests.comparison": ["diebold_mariano"],
    "estimators.backtests.coverage": [
        *("conditional_coverage", "dynamic_quantile", "independence"),
        *("kupiec", "too_many_breaches", "traffic_light"),
    ],
    "estimators.backtests.extremes": ["exponential_residuals", "extremal_index", "hill_index", "kolmogorov_smirnov"],
    "estimators.backtests.scores": ["joint_score", "quantile_score", "score_ratio"],
    "estimators.backtests.shortfall": ["acerbi_szekely", "kratz", "kratz_levels", "mcneil_frey"],
    "estimators.backtests.walk": ["Walk", "walk_forward"],
    "stream.report": ["write_report"],
    "tailwatch": [name for name in tailwatch.__all__ if not name.startswith("_")],
}
"""By the docs, with the types that they return."""


def python_names():
    for family in FAMILIES:
        module = import_module(f"estimators.{family}")
        for name in module.__all__:
            yield from _describe(f"{module.__name__}.{name}", getattr(module, name))
        for name in module.MODELS:
            yield f"model {family} {name}"
            model = getattr(module, f"{family}_model")(name)
            yield from (f"model {family} {name} {option.name}" for option in dataclasses.fields(model) if option.init)
    for place, names in SHOWN.items():
        for name in names:
            if hasattr(module := import_module(place), name):
                yield from _describe(f"{place}.{name}", getattr(module, name))


def _describe(name, value):
    yield f"python {name}"
    if inspect.isclass(value):
        if not issubclass(value, Exception):
            yield from _arguments(name, value)
        own = [each for each in value.__mro__ if each.__module__ not in ("builtins", "abc")]
        for member in {member for each in own for member in [*vars(each), *inspect.get_annotations(each)]}:
            if not member.startswith("_"):
                found = getattr(value, member, None)
                yield from _describe(f"{name}.{member}", found if inspect.isroutine(found) else None)
    elif callable(value):
        yield from _arguments(name, value)


def _arguments(name, function):
    """Each argument's place, if it has one, and whether it may be left out."""
    arguments = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(arguments, 1):
        yield f"python {name}({each.name})"
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"python {name}({each.name}) is argument {place}"
        if each.default is not each.empty or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"python {name}({each.name}) is optional"
