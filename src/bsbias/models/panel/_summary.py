"""The panel model's summary."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bsbias._summary import Summary, Table, format_pvalue, listing
from bsbias.data._quotes import sample_notes
from bsbias.models.panel._answers import CellEstimates
from bsbias.models.panel._placebo import TESTS

_SHOWN = {
    "effect": "z.3f",
    "lower": "z.3f",
    "upper": "z.3f",
    "pvalue": format_pvalue,
    "vol_points": "z.1f",
    "money": "z.3g",
}


def problems_of(answers: CellEstimates) -> Iterator[str]:
    """A sentence or two for each thing that should make a reader careful."""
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
    unanswered = answers.rows[np.isnan(answers.effects.se)].sum() / answers.rows.sum()
    if unanswered > 0.5:
        yield (
            f"{unanswered:.0%} of the rows are in cells that have no standard error; the note "
            "column of mispricing() says why. Wider cells= would help."
        )


def _notes(answers: CellEstimates, alpha: float) -> Iterator[str]:
    spec, grid = answers.spec, answers.grid
    names, effects = grid.moneyness_names, spec.effects
    reference = names[effects.reference]
    yield (
        f"An effect is the log of a cell's volatility over that of the {reference} options at the "
        f"same period; above 0, the market is dearer than the formula. Classes are by S/K for puts "
        f"too, so {names[-1]} has the lowest strikes. * marks a p-value under {alpha:g} after "
        "adjusting for the number of cells."
    )
    if grid.moneyness_keys[effects.reference] != grid.atm_key:
        yield f"No option is at the money, so the nearest class, {reference}, stands in."
    if len(spec.periods) == 1:
        why = "is one snapshot" if spec.periods.times is not None else "has no times"
        yield (
            f"The data {why}, so how the effects vary over time is unknown. Standard errors "
            "reflect only differences between contracts, and the findings hold for that period."
        )
    elif len(spec.periods) > 1 and spec.periods.times is not None:
        dates = np.unique(spec.periods.times.astype("datetime64[D]"))
        if len(dates) == 1:
            yield "The data is of one day, so the findings hold for that day."
    groups = int(spec.groups.max()) + 1
    if groups > 1 and not effects.design.by_row:
        yield (
            f"The cells fall into {groups} groups that never share a period. Each is measured "
            f"against its own {reference} rows, and cannot be compared with the others."
        )
    absorbed = [name for name in effects.absorbed if name != "delta"]
    if absorbed:
        yield f"The levels absorb these terms, which are left out: {listing(absorbed, 40)}."
    cells, reasons = np.array(grid.cell_names)[answers.cells], np.array(answers.reasons)
    lacking = np.isnan(answers.effects.se)
    if lacking.any():
        causes = [
            f"{listing(cells[lacking & (reasons == reason)].tolist())} ({reason})"
            for reason in dict.fromkeys(reasons[lacking])
        ]
        yield f"No test for {'; '.join(causes)}."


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
        "Standard errors": f"clustered {fit.estimate.cov_description}",
        "Cells": f"{len(answers.cells)} occupied; {answers.grid.describe()}",
    }


def tests_table(answers: CellEstimates) -> pd.DataFrame:
    """The joint tests that can be made."""
    tests = {name: answers.test(across) for across, name in TESTS.items()}
    rows = {name: (t.df_num, t.largest, t.pvalue) for name, t in tests.items() if t is not None}
    return pd.DataFrame.from_dict(rows, "index", columns=["contrasts", "largest", "pvalue"])


def summarise(
    answers: CellEstimates, volatility: pd.Series, coefficients: pd.DataFrame | None, alpha: float
) -> Summary:
    table = answers.table(alpha)
    shown = table[["rows", *_SHOWN]].rename(columns={"vol_points": "points"})
    marks = pd.DataFrame("", index=shown.index, columns=shown.columns)
    marks["pvalue"] = np.where(table["pvalue_adjusted"] < alpha, "*", " ")
    caption = f"Mispricing by cell, with {100 * (1 - alpha):g}% intervals"
    formats = {**_SHOWN, "points": _SHOWN["vol_points"]}
    tables = [Table(shown.rename_axis([None, None]), caption, formats, marks)]  # type: ignore[arg-type]
    if coefficients is not None:
        tables.insert(0, Table(coefficients, "Effects on log volatility"))
    tests = tests_table(answers)
    if len(tests):
        tables.append(Table(tests, "Tests of constant volatility, its level free to move"))
    sample = answers.fit.panel.quotes.sample
    notes = [*problems_of(answers), *_notes(answers, alpha), *sample_notes(sample)]
    facts = _facts(answers, volatility)
    return Summary(answers.spec.title, facts=facts, tables=tables, notes=notes)
