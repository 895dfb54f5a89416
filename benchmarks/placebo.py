"""PanelBSModel where the truth is known: on simulated grids, and on those of files of quotes."""

import argparse
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from placebo_grids import SHAPE, SKEW, Errors, Grid, simulated_grids
from timing import verdict

import bsbias
from bsbias.exceptions import InsufficientDataError, SpecificationError
from bsbias.report._mispricing import Mispricing

TESTS = {"cell": "all zero", "moneyness": "no smile", "maturity": "no term"}


def trial(data, skew, words):
    """Counts of hits and of chances, for one sample."""
    results = bsbias.PanelBSModel(data).fit()
    table = results.mispricing()
    truth = SKEW * skew * table.index.get_level_values("moneyness").map(SHAPE).to_numpy(float)
    tested, found = table["se"] > 0, table["pvalue"] < 0.05
    missed = (table["lower"] > truth) | (table["upper"] < truth)
    counts = {
        "cells": (found[tested & (truth == 0)].sum(), (tested & (truth == 0)).sum()),
        "missed": (missed[tested].sum(), tested.sum()),
        "power": (found[tested & (truth != 0)].sum(), (tested & (truth != 0)).sum()),
        "answered": (table["rows"][table["se"].notna()].sum(), results.nobs),
        "converged": (results.converged, 1),
    }
    for across, name in TESTS.items():
        try:
            counts[name] = (results.test_constant_volatility(across).pvalue < 0.05, 1)
        except SpecificationError:
            counts[name] = (0, 0)
    if words:
        with suppress(InsufficientDataError):
            opening = Mispricing(results, "in the long run").by_strike().findings[0]
            counts["report"] = (not opening.startswith(("No difference", "There are too few")), 1)
    return pd.DataFrame(counts, dtype=float)


def shares(grid, errors, samples, words=False):
    total = sum(trial(grid.prices(errors, seed), errors.skew, words) for seed in range(samples))
    return total.iloc[0] / total.iloc[1].replace(0, np.nan)


def measure(grid, samples, hard=False):
    null, skew = (shares(grid, Errors(skew, hard), samples) for skew in (False, True))
    return pd.concat([null[["cells", *TESTS.values()]], skew["missed":"converged"]])


def rates(samples):
    """False findings on the simulated grids, for the table of all claims."""
    claims = {"cells": "mispricing(), a cell", "report": "a smile in the report's opening"}
    claims |= {name: f"test_constant_volatility, {name}" for name in TESTS.values()}
    grids = simulated_grids()
    designs = {name: (grid, Errors()) for name, grid in grids.items()}
    designs["a crash, with fat tails, ticks and a moving smile"] = (
        grids["a crash"],
        Errors(hard=True),
    )
    rows = []
    for design, (grid, errors) in designs.items():
        # A smile that moves is truly there in a sample, so the report is right to name it.
        found = shares(grid, errors, samples, words=not errors.hard).dropna()
        rows += [
            (f"PanelBSModel: {claim}", design, found[key], False)
            for key, claim in claims.items()
            if key in found
        ]
    return pd.DataFrame(rows, columns=["claim", "design", "rate", "classical"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="quotes whose grids to use as well")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--hard", action="store_true", help="fat tails, ticks and wild quotes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bsbias.exceptions.BSBiasWarning)
    grids = {path.name.split(".")[0]: Grid(path) for path in arguments.files} | simulated_grids()
    found = {}
    for name, grid in grids.items():
        found[name] = 100 * measure(grid, arguments.samples, arguments.hard)
        print(name, found[name].round(1).to_dict(), flush=True)
    table = pd.DataFrame(found).T
    print(f"\nPercent, at the 5% level\n{table.round(1).to_string()}\n")
    verdict("Most false findings", table.loc[:, "cells":"no term"].max(axis=None), at_most=7)
    verdict("Most intervals that miss", table["missed"].max(), at_most=10)
    daily = [name for name, grid in grids.items() if grid.frame["time"].dt.date.nunique() > 5]
    verdict("Least power on a daily grid", table.loc[daily, "power"].min(), at_least=90)


if __name__ == "__main__":
    main()
