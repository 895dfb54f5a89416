"""Regressions and event studies of the factors where the truth is known, with their power.

All rates are percentages at the 5% level. The large grids simulate the factors themselves, and a
small check fits whole chains. claims.py runs the grids too.
"""

import argparse
import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from long_run import DRIFTS
from null_studies import autoregression
from scipy.special import ndtr
from timing import verdict

import bsbias
from bsbias.inference._dependence import LinearRegression
from bsbias.models.surface._results import record_of
from bsbias.models.surface.factors._abnormal import abnormal_changes
from bsbias.models.surface.factors._events import place
from bsbias.models.surface.factors._methods import factor_series
from bsbias.models.surface.factors._timeline import Timeline

# Periods, underlyings, events and window.
EVENTS = [
    (20, 1, 1, (0, 0)),
    (60, 1, 1, (0, 0)),
    (60, 1, 1, (-1, 1)),
    (60, 1, 5, (0, 0)),
    (250, 1, 1, (0, 0)),
    (250, 1, 1, (0, 9)),
    (250, 1, 8, (-2, 2)),
    (100, 1, 20, (0, 0)),
    (60, 4, 8, (0, 0)),
    (60, 4, 8, (-1, 1)),
]
POOLED = [(60, 0.0), (60, 0.9)]


@cache
def _timeline(periods, underlyings):
    """That of the least of chains. The simulations supply its factors."""
    chain = bsbias.simulate_chain(days=periods, expiries=2, strikes=5, volatility=0.3)
    chain = chain.assign(spot=100.0, strike=100.0, expiry=chain["time"] + pd.Timedelta("30D"))
    chain = chain.drop_duplicates("time").assign(price=3 + np.arange(periods) % 7 / 10)
    chains = pd.concat([chain.assign(underlying=f"S{k}") for k in range(underlyings)])
    return Timeline(record_of(bsbias.SurfaceModel(chains, family="black_scholes").fit()))


def _regressions(rng, periods, rho, underlyings):
    """One sample's estimates of what is truly zero. Underlyings share half their variance."""
    timeline = _timeline(periods, underlyings)

    def drift(persistence=rho):
        common, *own = autoregression(rng, (periods, underlyings + 1), persistence).T
        return (common + np.array(own)).ravel() / np.sqrt(2)

    skew, level, every = drift(), drift(max(rho, 0.9)), timeline.codes >= 0
    after = timeline.codes >= periods * rng.uniform(0.2, 0.8)
    skew_change, level_change = np.diff([skew, level], prepend=0)
    designs = {
        "the mean": (skew, [], every),
        "a persistent regressor": (skew, [level], every),
        "a change after a date": (skew, [after], every),
        "changes on changes": (skew_change, [level_change], timeline.codes > 0),
    }
    for claim, (y, x, rows) in designs.items():
        design = np.column_stack([every, *x])[rows]
        found = LinearRegression(y[rows], design, timeline.dependence(rows)).estimates(
            np.eye(design.shape[1])[-1:]
        )
        yield claim, found.value[0], found.margin()[0]


def regressions(samples):
    """Power is at four times the estimates' standard deviation."""
    rows = []
    designs = [(*drift, 1) for drift in DRIFTS] + [(*drift, 8) for drift in POOLED]
    for number, (periods, rho, underlyings) in enumerate(designs):
        rng = np.random.default_rng(number)
        found = [
            row for _ in range(samples) for row in _regressions(rng, periods, rho, underlyings)
        ]
        design = f"{periods} periods, AR({rho})" + ", 8 underlyings" * (underlyings > 1)
        for claim, own in pd.DataFrame(found).groupby(0, sort=False):
            false, power = (np.mean(abs(own[1] + k * own[1].std()) > own[2]) for k in (0, 4))
            rows.append((f"regress: {claim}", design, false, power))
    return pd.DataFrame(rows, columns=["claim", "design", "rate", "power"])


def _clustered(rng, periods, underlyings):
    """AR(0.95) levels. Their shocks are Student's with 4 df, with a volatility that clusters."""
    volatility = np.exp(0.5 * autoregression(rng, (periods, 1), 0.95))
    shocks = volatility * rng.standard_t(4, (periods, underlyings + 1)) / 2
    shocks = shocks[:, :1] + shocks[:, 1:]
    for time in range(1, periods):
        shocks[time] += 0.95 * shocks[time - 1]
    return shocks, volatility[:, 0]


def _normal(rng, periods, underlyings):
    levels = autoregression(rng, (periods, underlyings + 1), 0.9)
    return levels[:, :1] + levels[:, 1:], np.ones(periods)


def _event_rates(rng, timeline, draw, count, window, samples, weighted=False):
    """False findings, and power if each event adds four standard deviations of their mean."""
    times, found = np.unique(timeline.times[~timeline.repeated]), []
    inside = np.arange(1 - window[0], len(times) - window[1])
    for _ in range(samples):
        levels, volatility = draw()
        chances = volatility[inside] ** (2 * weighted)
        dates = times[rng.choice(inside, count, replace=False, p=chances / chances.sum())]
        if count > 1:
            dates = pd.DataFrame({"time": dates, "underlying": rng.choice(timeline.names, count)})
        events = place(dates, timeline, window)
        values = levels.T.ravel()[events.rows]
        jumps = np.cumsum(np.isin(np.arange(len(values)), events.placed.events))
        found.append((values, jumps, events.placed))
    null = [abnormal_changes(values, placed, *window) for values, _, placed in found]
    size = 4 * np.nanstd([each.value for each in null])
    found = found[: samples // 4]
    moved = [abnormal_changes(x + size * jumps, placed, *window) for x, jumps, placed in found]
    return [np.mean([each.pvalue < 0.05 for each in tests]) for tests in (null, moved)]


def events(samples):
    """On random dates, and on dates that fall in turbulent times."""
    rows, kinds = [], {"normal": _normal, "clustered": _clustered, "turbulent dates": _clustered}
    for number, (periods, underlyings, count, window) in enumerate(EVENTS):
        timeline = _timeline(periods, underlyings)
        design = f"{periods} periods x {underlyings}, {count} events, window {window}"
        for kind, market in kinds.items():
            rng = np.random.default_rng(number)
            draw = lambda: market(rng, periods, underlyings)  # noqa: B023, E731
            found = _event_rates(rng, timeline, draw, count, window, samples, "dates" in kind)
            rows.append((f"event study: {kind}", design, *found))
    return pd.DataFrame(rows, columns=["claim", "design", "rate", "power"])


def real_events(path, samples):
    """Random dates in a real chain, over all the factors."""
    series = factor_series(bsbias.SurfaceModel(path).fit(), 30)
    timeline, rng, rows = Timeline(series.record), np.random.default_rng(0), []

    def draw():
        return series.values.iloc[:, rng.integers(7)].to_numpy(), np.ones(len(series.values))

    for count, window in [(1, (0, 0)), (1, (-1, 1)), (3, (0, 0)), (8, (0, 0))]:
        rate, _ = _event_rates(rng, timeline, draw, count, window, samples)
        rows.append((f"{count} events, window {window}", 100 * rate))
    return pd.DataFrame(rows, columns=["design", "rate"])


def chains(samples):
    """Whole chains of 30 days with no smile, whose strikes have errors that last."""
    rows = []
    for seed in range(samples):
        surface = bsbias.SurfaceModel(bsbias.simulate_chain(days=30, seed=seed)).fit()
        table, row = surface.factors(), {}
        for name in ("skew", "curvature", "term_slope"):
            row["outside two errors", name] = np.mean(abs(table[name]) > 2 * table[f"{name}_se"])
            for question in ("long_run", "in_sample"):
                fit = surface.regress(f"{name} ~ 1", cov_type=question)
                row[question, name] = fit.pvalues.iloc[0] < 0.05
            formula = f"{name} ~ after('{table.index[3 + seed % 25]:%F}')"
            change = surface.regress(formula, cov_type="in_sample")
            row["in_sample, after a date", name] = change.pvalues.iloc[1] < 0.05
        found = surface.event_study(table.index[1 + seed % 29]).pvalues
        rows.append(
            row | {("event", n): found[n] < 0.05 for n in ("skew", "curvature", "term_slope")}
        )
    return 100 * pd.Series(pd.DataFrame(rows).mean().to_dict()).unstack()


def heston(days=30):
    """The errors of the level and the skew on simulated Heston markets, in volatility points."""
    years, k, rows = 30 / 365, np.linspace(-0.12, 0.12, 241), {}
    for noise in (0.0, 0.005, 0.02):
        chain = bsbias.simulate_chain(days=days, model="heston", volatility_noise=noise)
        truth, terms = [], (1, np.exp(k), years, 0)
        for variance in chain.groupby("time")["variance"].first():
            price = bsbias.pricing.heston(*terms, **chain.attrs["params"] | {"v0": variance})
            smile = bsbias.pricing.implied_volatility(price, *terms)
            put_delta = ndtr(k / (smile * years**0.5) - smile * years**0.5 / 2)
            truth.append([smile[120], -np.diff(np.interp([0.25, 0.75], put_delta, smile))[0]])
        found = bsbias.SurfaceModel(chain).fit().factors()[["level", "skew"]]
        errors = 100 * (found - np.array(truth))
        sizes = {"mean": errors.mean(), "rms": (errors**2).mean() ** 0.5, "max": abs(errors).max()}
        rows[f"noise {noise}"] = pd.concat(sizes)
    return pd.DataFrame(rows).T


def rates(samples):
    """For the table of all claims."""
    table = pd.concat([regressions(samples), events(samples)])
    return table.drop(columns="power").assign(classical=False)


def _show(table):
    wide = 100 * table.pivot_table(["rate", "power"], "design", "claim", sort=False)
    print(wide.rename(columns=lambda name: name.split(": ")[-1]).round(1).to_string(), "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["regress", "events", "real", "chains", "heston"]
    )
    parser.add_argument("--samples", type=int, default=400)
    arguments = parser.parse_args()
    samples = arguments.samples
    warnings.simplefilter("ignore", bsbias.exceptions.BSBiasWarning)
    if "regress" in arguments.parts:
        _show(table := regressions(samples))
        verdict("Most false findings", 100 * table["rate"].max(), at_most=8)
    if "events" in arguments.parts:
        _show(table := events(samples))
        random = 100 * table["rate"][~table["claim"].str.endswith("dates")]
        verdict("Fewest false findings on random dates", random.min(), at_least=2)
        verdict("Most false findings on random dates", random.max(), at_most=8)
    if "real" in arguments.parts and (folder := os.environ.get("BSBIAS_MARKET_DATA")):
        print(real_events(Path(folder, "chains", "spx_2019.csv.gz"), samples).to_string())
    if "chains" in arguments.parts:
        print(chains(samples // 4).round(1).to_string())
    if "heston" in arguments.parts:
        print(heston().round(2).to_string())


if __name__ == "__main__":
    main()
