"""Several models of one family, judged on the rows that all of them forecast."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.backtests.comparison import diebold_mariano
from estimators.backtests.scores import score_ratio
from stream.fit.findings import Findings, Grid
from stream.fit.trial import Cell, Contest, Trial

_HEADINGS = {
    "quantile_score": "VaR score",
    "joint_score": "VaR and ES score",
    "r_squared": "R²",
    "breach_rate": "Breach rate",
    "traffic_light": "Light",
    "conditional_coverage": "Cond. cov.",
    "mse": "MSE",
    "mrae": "MRAE",
    "execution_saving": "Execution saving",
    "qlike": "QLIKE",
    "squared_error": "Squared error",
}


def compare(each: Mapping[str, Findings], declined: Mapping[str, str]) -> Findings:
    """`each` is by model, and `declined` says why each of the others could not be fitted."""
    first = next(iter(each.values())).values
    values = {key: first[key] for key in ("family", "data")} | {"notes": [], "declined": dict(declined)}
    findings = Findings(values | {"models": [own.values for own in each.values()], "comparison": None})
    findings.say(f"{', '.join(each)} on {first['data']}", "bold")
    for note in _notes(each):
        findings.note(note)
    for model, reason in declined.items():
        findings.note(f"{model} cannot be fitted, and is left out: {reason}.")
    trials = {model: own.trial for model, own in each.items() if own.trial}
    if len(trials) < 2:
        for model, own in each.items():
            findings.skip_line()
            findings.say(model, "bold underline")
            findings.blocks += [block for block in own.blocks if isinstance(block, Grid)]
        return findings
    _side_by_side(findings, each)
    _rank(findings, trials)
    return findings


def _notes(each: Mapping[str, Findings]) -> Iterator[str]:
    """Each once, with the models that it is about unless that is all of them."""
    about: dict[str, list[str]] = {}
    for model, own in each.items():
        for note in own.values["notes"]:
            about.setdefault(note, []).append(model)
    for note, models in sorted(about.items(), key=lambda pair: len(pair[1]) < len(each)):
        yield note if len(models) == len(each) else f"{', '.join(models)}: {note}"


def _side_by_side(findings: Findings, each: Mapping[str, Findings]) -> None:
    """The models' next forecasts, as one table."""
    grids = {model: own.headline for model, own in each.items() if own.headline}
    for title, header, rows in list(grids.values())[:1]:
        lines = [(model, grid.rows[i]) for i in range(len(rows)) for model, grid in grids.items()]
        findings.table(title, (header[0], "Model", *header[1:]), [(row[0], model, *row[1:]) for model, row in lines])


def _rank(findings: Findings, trials: Mapping[str, Trial]) -> None:
    shared = functools.reduce(np.intersect1d, (trial.rows for trial in trials.values()))
    if not len(shared):
        findings.note("No comparison: there is no row that every model forecast.")
        return
    chosen = {model: np.searchsorted(trial.rows, shared) for model, trial in trials.items()}
    start, end = (next(iter(trials.values())).sheet.place(int(row)) for row in shared[[0, -1]])
    findings.skip_line()
    findings.say(f"Backtest on the same {len(shared):,} rows, {start} to {end}", "bold")
    most = max(len(trial.rows) for trial in trials.values())
    if short := [model for model, trial in trials.items() if len(trial.rows) < most]:
        findings.note(f"{most - len(shared):,} rows are left out for want of a forecast from {', '.join(short)}.")
    rankings = []
    for contests in zip(*(trial.contests for trial in trials.values()), strict=True):
        standings = _standings(dict(zip(trials, contests, strict=True)), chosen)
        rankings.append({**contests[0].key, "models": standings})
        _show(findings, contests[0], standings)
    findings.values["comparison"] = {"observations": len(shared), "start": start, "end": end, "rankings": rankings}
    findings.skip_line()
    findings.say("DM is the p-value of Diebold and Mariano's test against the best on that score (* rejects at 5%).")
    findings.say("For coefficients and every test, name one model or give --json.")


def _standings(contests: Mapping[str, Contest], chosen: Mapping[str, Ints]) -> list[dict[str, Any]]:
    """Each model's results, best first."""
    names = list(next(iter(contests.values())).scores)
    standings: dict[str, dict[str, Any]] = {model: {"model": model} for model in contests}
    for name in names:
        own = {model: contest.scores[name] for model, contest in contests.items()}
        scores = _alike({model: each[chosen[model]] for model, each in own.items() if each is not None})
        means = {model: float(each.mean()) for model, each in scores.items()}
        for model, standing in standings.items():
            standing[name] = None
            if model in scores:
                standing[name] = {
                    "mean": means[model],
                    "rank": 1 + sum(mean < means[model] for mean in means.values()),
                    "over_best": score_ratio(scores[model], scores[min(means, key=means.__getitem__)]),
                    "diebold_mariano": {
                        other: diebold_mariano(scores[model], scores[other]) for other in scores if other != model
                    },
                }
    for model, contest in contests.items():
        standings[model] |= contest.figures(chosen[model])
    return sorted(standings.values(), key=lambda standing: (standing[names[0]] or {}).get("rank", np.inf))


def _alike(scores: Mapping[str, Floats]) -> dict[str, Floats]:
    """One score a row, from only the members that every model forecast there. Each such cell weighs the same."""
    tables = {model: each.reshape(len(each), -1) for model, each in scores.items()}
    known = ~np.isnan(sum(tables.values(), np.zeros((1, 1))))
    if not tables or not known.any():
        return {}
    rows = known.any(axis=1)
    return {
        model: np.where(known, each, 0.0)[rows].sum(axis=1) * rows.sum() / known.sum() for model, each in tables.items()
    }


def _show(findings: Findings, contest: Contest, standings: list[dict[str, Any]]) -> None:
    columns: list[tuple[str, list[Cell]]] = [("Model", [standing["model"] for standing in standings])]
    for place, name in enumerate(contest.scores):
        results = [standing[name] or {} for standing in standings]
        best = next((each["model"] for each in standings if (each[name] or {}).get("rank") == 1), None)
        if not place:
            columns.append(("Rank", [result.get("rank") for result in results]))
        columns.append((_HEADINGS.get(name, name), [result.get("mean") for result in results]))
        if not place:
            columns.append(("Over best", [ratio and f"{ratio:.3f}" for ratio in (r.get("over_best") for r in results)]))
        columns.append(("DM", [result.get("diebold_mariano", {}).get(best) for result in results]))
    for name in list(standings[0])[1 + len(contest.scores) :]:
        cells = [f"{each[name]:.2%}" if name == "breach_rate" else each[name] for each in standings]
        columns.append((_HEADINGS.get(name, name.capitalize()), cells))
    header, cells_by_column = zip(*columns, strict=True)
    findings.table(contest.title, header, zip(*cells_by_column, strict=True))
