"""The panel model's summary."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bsbias._summary import Summary, Table, listing
from bsbias.data._quotes import sample_notes
from bsbias.inference.long_run._estimates import TOO_SHORT
from bsbias.models.panel._answers import CellEstimates
from bsbias.models.panel._joint_tests import TESTS, LargestT, joint_test

_ON_VOLATILITY = {"effect": "z.3f", "lower": "z.3f", "upper": "z.3f", "points": "z.1f"}
_ON_PRICES = {"money": "z.3g", "calls, %": "z.1f", "puts, %": "z.1f"}
_NAMES = {"vol_points": "points", "percent_calls": "calls, %", "percent_puts": "puts, %"}
_IN_SAMPLE = 'cov_type="in_sample"'
_CURES = {
    "period": f"One period cannot show what lasts; {_IN_SAMPLE} tests it within the sample.",
    "date": f"Use longer periods in effects=, or {_IN_SAMPLE}.",
}


def grave_problems(answers: CellEstimates) -> Iterator[str]:
    """The problems that deserve a warning."""
    fit = answers.fit
    if not fit.estimate.converged:
        yield (
            "The fit did not converge: these are the best values reached, and not a minimum. "
            "Raise maxiter, or use fewer effects."
        )
    if fit.spec.options["effects"] != "cell" and fit.estimate.unidentified:
        yield (
            f"The data cannot tell apart {listing(fit.estimate.unidentified, 40)}. Their values "
            "are arbitrary, and their standard errors missing. Use fewer terms in effects=."
        )
    if fit.spec.options["effects"] != "cell":
        names = np.array(fit.estimate.names)
        ways = np.array(fit.estimate.lone_way(np.eye(len(names))), dtype=object)
        for way in filter(None, dict.fromkeys(ways)):
            yield (
                f"No standard error for {listing(names[ways == way].tolist())}: each rests on a "
                f"single {way}. {_CURES.get(way, 'Use fewer terms in effects=, or more quotes.')}"
            )
    unanswered = answers.rows[np.isnan(answers.effects.se)].sum() / answers.rows.sum()
    if unanswered > 0.5 and not fit.spec.effects.design.by_row:
        yield (
            f"{unanswered:.0%} of the rows are in cells that have no standard error; the note "
            "column of mispricing() says why. Wider cells= would help."
        )


def problems_of(answers: CellEstimates) -> Iterator[str]:
    """A sentence or two for each thing that should make a reader careful."""
    yield from grave_problems(answers)
    cells, reasons = np.array(answers.names), np.array(answers.reasons)
    lacking = np.isnan(answers.effects.se)
    causes = [
        f"{listing(cells[lacking & (reasons == reason)].tolist())}: {reason}"
        for reason in dict.fromkeys(reasons[lacking])
    ]
    if causes:
        yield f"No standard error for {'; nor for '.join(causes)}."


def meaning(answers: CellEstimates) -> str:
    """What an effect is."""
    grid = answers.grid
    reference = f"{grid.measure.short} {grid.moneyness_labels[answers.spec.effects.reference]}"
    return (
        "An effect is the log of a cell's volatility over that of the options nearest the money "
        f"({reference}) in the same period; above 0, the market is dearer than the formula."
    )


def question(answers: CellEstimates) -> Iterator[str]:
    """Which question the standard errors answer, and how far the sample can answer it."""
    periods, cov_type = answers.spec.periods, answers.fit.estimate.cov_type
    if len(periods) == 1:
        why = "is one snapshot" if periods.times is not None else "has no times"
        yield (
            f"The data {why}, so how the effects vary over time is unknown. Standard errors "
            "reflect only differences between contracts, and the findings hold in this sample."
        )
    elif cov_type == "in_sample":
        yield "The tests ask whether there was mispricing in this sample, not whether it lasts."
    elif cov_type == "long_run":
        yield "The tests ask whether the mispricing lasts, and allow for a smile that drifts."
        if len(np.unique(np.asarray(periods.times, "datetime64[D]"))) == 1:
            yield "The data is of one day, so the findings hold for that day."
        found = answers.effects
        if found.doubtful.sum() > np.sum(found.se > 0) / 3:
            yield TOO_SHORT
    else:
        yield "These standard errors do not allow for a slow drift, and can be far too small."


def _notes(answers: CellEstimates, alpha: float, tests: Iterable[LargestT]) -> Iterator[str]:
    spec, grid, effects = answers.spec, answers.grid, answers.spec.effects
    yield f"{meaning(answers)} {grid.note}"
    if spec.options["effects"] == "cell":
        yield f"* marks a p-value under {alpha:g} after Holm's adjustment for the number of cells."
    else:
        yield (
            "The cells show what effects= implies, and are not their own estimates. A cell's "
            'unexplained part is its mean residual in log volatility; effects="cell" estimates '
            "and tests each cell freely."
        )
    doubts = [TOO_SHORT for test in tests if TOO_SHORT in test.notes]
    yield from dict.fromkeys([*question(answers), *doubts])
    if answers.fit.estimate.cov_type == "long_run":
        yield f"For whether there was mispricing in this sample, use fit({_IN_SAMPLE})."
    if grid.moneyness_keys[effects.reference] != grid.atm_key:
        nearest = grid.moneyness_labels[effects.reference]
        yield f"No option is at the money, so the nearest class, {nearest}, stands in."
    groups = int(spec.groups.max()) + 1
    if groups > 1 and not effects.design.by_row:
        yield (
            f"The cells fall into {groups} groups that never share a period. Each is measured "
            "against its own at-the-money rows, and cannot be compared with the others."
        )
    absorbed = [name for name in effects.absorbed if name != "delta"]
    if absorbed:
        yield f"The levels absorb these terms, which are left out: {listing(absorbed, 40)}."


def _facts(answers: CellEstimates, volatility: pd.Series) -> dict[str, object]:
    fit, spec = answers.fit, answers.spec
    quotes, noise = fit.panel.quotes, fit.noise
    facts: dict[str, object] = {}
    if "underlying" in quotes.frame:
        facts["Underlying"] = str(quotes.frame["underlying"].iloc[quotes.position[0]])
    low, high = volatility.min(), volatility.max()
    pooled = "" if spec.periods.span == "time" else f" of {spec.periods.span}"
    return facts | {
        "Observations": fit.estimate.nobs,
        "Puts": int(quotes.puts.sum()),
        "Moments": f"{len(spec.periods):,}{pooled}",
        "Converged": fit.estimate.converged,
        "Volatility": f"{low:.1%}" + f" to {high:.1%}" * (len(volatility) > 1),
        "Median |error|": float(np.median(np.abs(fit.errors))),
        **spec.description(),
        "Errors": f"{noise.volatility:.2%} of volatility, {1e4 * noise.price:.3g} bp of the spot "
        f"in price, {1e4 * noise.spot:.3g} bp in the spot",
        "Standard errors": fit.estimate.cov_description,
        "Cells": f"{len(answers.cells)} occupied; {answers.grid.describe()}",
    }


def _cell_tables(answers: CellEstimates, alpha: float) -> Iterator[Table]:
    table = answers.grid.labelled(answers.table(alpha)).rename(columns=_NAMES)
    if answers.spec.options["effects"] == "cell":
        table = table.rename_axis([answers.grid.measure.short, "expiry"])
        shown = table[["rows", "effect", "lower", "upper", "pvalue", "points"]]
        marks = pd.DataFrame("", index=shown.index, columns=shown.columns)
        marks["pvalue"] = np.where(table["pvalue_adjusted"] < alpha, "*", " ")
        caption = f"Mispricing by cell, with {100 * (1 - alpha):g}% intervals"
        yield Table(shown, caption, _ON_VOLATILITY, marks)
    else:
        shown = table[["rows", "effect", "points", "unexplained"]]
        formats = _ON_VOLATILITY | {"unexplained": "z.3f"}
        yield Table(shown, "Fitted effects, averaged by cell", formats)
    prices = table[list(_ON_PRICES)].dropna(axis="columns", how="all")
    yield Table(prices, "The same in money, and in percent of each kind's price", _ON_PRICES)


def summarise(
    answers: CellEstimates, volatility: pd.Series, coefficients: pd.DataFrame | None, alpha: float
) -> Summary:
    tables = [] if coefficients is None else [Table(coefficients, "Effects on log volatility")]
    tables += _cell_tables(answers, alpha)
    tests = {name: test for across, name in TESTS.items() if (test := joint_test(answers, across))}
    if tests:
        rows = {name: (test.df_num, test.pvalue, test.largest) for name, test in tests.items()}
        frame = pd.DataFrame.from_dict(rows, "index", columns=["contrasts", "pvalue", "largest"])
        tables.append(Table(frame, "Tests of constant volatility, its level free to move"))
    sample = answers.fit.panel.quotes.sample
    notes = [*problems_of(answers), *_notes(answers, alpha, tests.values()), *sample_notes(sample)]
    facts = _facts(answers, volatility)
    return Summary(answers.spec.title, facts=facts, tables=tables, notes=notes)
