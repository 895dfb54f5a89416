"""The panel model's mispricing as a journal prints it."""

from __future__ import annotations

import numpy as np

from bsbias._summary import listing
from bsbias._tables._block import Block
from bsbias._tables._table import JournalTable
from bsbias.models.panel._answers import CellEstimates
from bsbias.models.panel._summary import meaning, question


def journal_table(answers: CellEstimates, caption: str | None, label: str | None) -> JournalTable:
    """Grids of the effects, of volatility points, and of each kind's percentage."""
    grid, estimate, table = answers.grid, answers.fit.estimate, answers.table(0.05)
    free = answers.spec.options["effects"] == "cell"
    errors = grid.spread(table["se"].where(table["se"] > 0))
    pvalues = grid.spread(table["pvalue"]) if free else None
    title = "Effect on log volatility" if free else "Fitted effect on log volatility"
    blocks = [
        Block(grid.spread(table["effect"]), title, errors, pvalues),
        Block(grid.spread(table["vol_points"]), "In volatility points", digits=1),
    ]
    for kind in ("calls", "puts"):
        if (percent := table[f"percent_{kind}"]).notna().any():
            blocks.append(
                Block(grid.spread(percent), f"In percent of the price of {kind}", digits=1)
            )
    count = len(answers.spec.periods)
    notes = [
        f"{meaning(answers)} There are {estimate.nobs:,} quotes in {count:,} "
        f"period{'s' * (count > 1)}, each with its own level of volatility.",
        grid.note,
        f"Standard errors are in brackets: {estimate.cov_description}.",
        *question(answers),
    ]
    if not estimate.converged:
        notes.insert(0, "The fit did not converge.")
    if not free:
        notes.append("The figures are cell means of a restricted model, not each cell's own.")
    elif (answers.effects.se > 0).any():
        notes.append(
            "Each test is of one cell, by Student's t on that cell's own degrees of freedom, whose "
            f"median is {np.nanmedian(answers.effects.df):.1f}."
        )
        kept = np.array(answers.names)[table["pvalue_adjusted"] < 0.05].tolist()
        notes.append(
            "The stars are not adjusted for the number of cells. Significant at 5% after Holm's "
            f"adjustment: {listing(kept) or 'none'}."
        )
    if table["se"].isna().any():
        notes.append("Where a figure is missing, the quotes are too few or tell too little.")
    caption = caption or "Mispricing by moneyness and maturity"
    return JournalTable(blocks, caption=caption, label=label, notes=notes)
