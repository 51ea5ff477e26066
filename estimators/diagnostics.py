"""What every family of models says about a fit."""

from dataclasses import dataclass, field

from estimators.stored import stored


@stored("diagnostics")
@dataclass(frozen=True, slots=True)
class Diagnostics:
    """A fit as people read it. Every model family reports in this form."""

    observations: int
    coefficients: dict[str, float]
    """The coefficients that are not zero."""
    selected: tuple[str, ...] = ()
    """The predictors or links that the penalty kept."""
    statistics: dict[str, float] = field(default_factory=dict)
    """Such as the log-likelihood, the chosen penalty and the number of exceedances."""
    standard_errors: dict[str, float] = field(default_factory=dict)
