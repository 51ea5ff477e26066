"""What a statistical test says."""

from dataclasses import dataclass

SIGNIFICANCE = 0.05


@dataclass(frozen=True, slots=True)
class Verdict:
    """Both numbers are finite. A small p-value speaks against the forecasts."""

    statistic: float
    p_value: float

    @property
    def rejects(self) -> bool:
        """Whether the forecasts fail the test at the 5% level."""
        return self.p_value < SIGNIFICANCE
