"""How the adaptive lasso chooses its links."""

import numpy as np
import pandas as pd
import pytest

from estimators.spillover import Panel, spillover_model
from estimators.spillover.rolling import rolling_losses
from tests.baskets import MEMBERS, THETA, volatilities

UNLINKED = THETA * np.tile(np.eye(3), 2)


def links(panel, **options):
    return spillover_model("vmem", **options).fit(panel).network().links


def test_members_that_are_only_correlated_are_seldom_linked_except_by_the_thesis_rule():
    panels = [Panel(MEMBERS, volatilities(700, seed, UNLINKED)) for seed in range(12)]
    linked = {
        rule: sum(bool(links(panel, rule=rule)) for panel in panels) for rule in ("forecast", "network", "thesis")
    }
    assert max(linked["forecast"], linked["network"]) <= 2 < linked["thesis"]


def test_with_no_link_it_is_mem():
    panel = Panel(MEMBERS, volatilities(700, theta=UNLINKED))
    np.testing.assert_array_equal(*(spillover_model(name).fit(panel).theta for name in ("vmem", "mem")))


@pytest.mark.parametrize("rows", [150, 700])
def test_a_real_link_improves_the_forecasts(rows):
    panel = Panel(MEMBERS, volatilities(rows + 1000))
    ours, theirs = (rolling_losses(spillover_model(name), panel, rows, 250).qlike[:, 1] for name in ("vmem", "mem"))
    assert ours.mean() < 0.97 * theirs.mean()


def test_only_the_wider_rules_find_a_negative_link():
    theta = UNLINKED.copy()
    theta[2, 0] = -0.08
    panel = Panel(MEMBERS, volatilities(2000, theta=theta))
    assert all(link.weight > 0 for link in links(panel))
    strongest = links(panel, rule="network")[0]
    assert (strongest.source, strongest.target, strongest.weight < 0) == ("A", "C", True)


@pytest.mark.parametrize("rule", ["forecast", "network"])
def test_the_criterion_that_is_named_decides(rule):
    theta = UNLINKED.copy()
    theta[2, 0] = 0.02
    panels = [Panel(MEMBERS, volatilities(500, seed, theta)) for seed in range(5)]
    sizes = [[len(links(panel, rule=rule, criterion=name)) for name in ("aic", "bic")] for panel in panels]
    assert any(aic and not bic for aic, bic in sizes)


@pytest.mark.parametrize(("name", "options"), [("vmem", {"rule": "network"}), ("vmem_gts", {})])
def test_a_pilot_that_stopped_short_is_reported(name, options):
    panel = Panel(MEMBERS, volatilities(300) * np.geomspace(1, 1000, 300)[:, None])
    assert spillover_model("vmem_full").fit(panel).diagnostics.statistics["converged"] == 0
    found = spillover_model(name, **options).fit(panel).diagnostics.statistics
    assert (found["pilot_converged"], found["converged"]) == (0, 0)
    sound = spillover_model(name, **options).fit(Panel(MEMBERS, volatilities(700))).diagnostics.statistics
    assert (sound["pilot_converged"], sound["converged"]) == (1, 1)


def test_an_unknown_rule_is_refused():
    with pytest.raises(ValueError, match="'forecast', 'network' or 'thesis', not 'paper'"):
        spillover_model("vmem", rule="paper")


def test_on_real_indices_it_forecasts_no_worse_than_mem(market_data):
    europe = pd.read_csv(market_data / "daily" / "europe-volatility.csv", index_col=0)
    panel = Panel(tuple(europe), europe.to_numpy())
    ours, theirs = (rolling_losses(spillover_model(name), panel, 736, 66).qlike for name in ("vmem", "mem"))
    assert np.nanmean(ours) <= np.nanmean(theirs)
