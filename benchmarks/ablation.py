"""What each of the filter's terms and risks is worth to its forecasts and marks.

Usage: python benchmarks/ablation.py [FILE ...]

The filter runs once through each file and each simulated market. Its learner is then replayed on
the same rounds, with one column at a time set to zero, and is scored on the later half. Each figure
is the loss without the column over that with it: squared error for a term, and Winkler's interval
score for a risk. A term earns its place if some sample loses about 1% without
it. A file with no rate is given 5%.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from simulated_markets import MARKETS

import bsbias
from bsbias.data.sample._panel import arrange
from bsbias.forecasting._record import Source
from bsbias.forecasting.filter import _terms
from bsbias.forecasting.filter._filter import Filter
from bsbias.forecasting.filter._learner import Learner
from bsbias.forecasting.filter._learning import Prior
from bsbias.models.pricers._choice import BLACK_SCHOLES

KINDS = {
    "ahead": (_terms.AHEAD, _terms.AHEAD_RISKS),
    "marks": (_terms.MARKS, _terms.MARK_RISKS),
}
ALPHA, MOST_ROUNDS = 0.05, 400


def lessons(data):
    """For each kind of forecast, what its learner was asked in each round."""
    try:
        panel = arrange(data, puts="keep", lag="contract")
    except bsbias.exceptions.MissingColumnError:
        panel = arrange(data, puts="keep", lag="contract", rate=0.05)
    source = Source(panel, BLACK_SCHOLES)
    asked, answer = {kind: [] for kind in KINDS}, Learner.answer

    def recorded(self, view, proposal, prior, bounds):
        asked["ahead" if prior.kinds.any() else "marks"].append((view, proposal, bounds))
        return answer(self, view, proposal, prior, bounds)

    with patch.object(Learner, "answer", recorded):
        rows = source.sample()
        Filter.blank(rows).run(rows[rows.observed], source.settings)
    return {"ahead": asked["ahead"][1:MOST_ROUNDS], "marks": asked["marks"][:MOST_ROUNDS]}


def replayed(rounds, kind, part=None, name=None):
    """The two losses, without the column ``name`` of the proposals' ``part``."""
    terms, risks = KINDS[kind]
    prior, losses = Prior.of(terms), np.zeros(2)
    learner = Learner.blank(prior, risks)
    kept = np.array([each != name for each in (terms if part == "terms" else risks)])
    for number, (view, whole, bounds) in enumerate(rounds):
        proposal = whole if part is None else replace(whole, **{part: getattr(whole, part) * kept})
        found, price = learner.answer(view, proposal, prior, bounds), view.rows.price
        if number >= len(rounds) // 2:
            lower, upper = found.limits(ALPHA).T
            score = upper - lower + 2 / ALPHA * np.abs(price - np.clip(price, lower, upper))
            losses += [np.sum((price - found.mean) ** 2), score.sum()]
        learner = learner.updated(view, proposal, prior, price - found.mean)
    return dict(zip(["terms", "risks"], losses, strict=True))


def ratios(data):
    found = {}
    for kind, rounds in lessons(data).items():
        full = replayed(rounds, kind)
        for part, names in zip(full, KINDS[kind], strict=True):
            for name in [name for name in names if name != "spot" or part == "terms"]:
                found[kind, part, name] = replayed(rounds, kind, part, name)[part] / full[part]
    return pd.Series(found)


def main(paths):
    sources = {f"{Path(path).parent.name}/{Path(path).name}": path for path in paths}
    # Where prices are exact, a mark's error is all rounding, and its ratios mean nothing.
    sources |= {name: make(1) for name, make in MARKETS.items() if name != "random walk"}
    table = pd.DataFrame({name: ratios(data) for name, data in sources.items()})
    mean = np.exp(np.log(table).mean(axis=1))
    columns = {"geometric mean": mean, "most": table.max(axis=1), "on": table.idxmax(axis=1)}
    print(pd.DataFrame(columns).to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bsbias.exceptions.BSBiasWarning)
    main(sys.argv[1:])
