"""The flexible surface: accuracy on hidden strikes, arbitrage, and what a mistyped quote does.

python benchmarks/surface.py [FILE...]

The files are chains with bids and asks, in bsbias's columns. Simulated markets are always run, and
are scored against their true prices.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import svi
from surface_markets import MARKETS

from bsbias import SurfaceModel
from bsbias.exceptions import BSBiasWarning


def hidden_strikes(chain):
    """The peer is SVI, which is told of any junk; or the ad hoc regression, with no spreads."""
    rows = svi.with_volatilities(chain)
    chain, sound = chain.loc[rows.index], ~rows.get("junk", pd.Series(False, rows.index))
    hidden = rows.groupby(["time", "expiry"])["strike"].rank(method="dense") % 3 == 2
    scored = rows[hidden & rows["scored"]]
    price = SurfaceModel(chain[~hidden]).fit().predict(chain.loc[scored.index])
    if "bid" in chain:
        peer = svi.predict(svi.fit(rows[~hidden & rows["scored"] & sound]), scored).to_numpy()
        inside = price.between(scored["bid"], scored["ask"])[sound].mean()
    else:
        ad_hoc = SurfaceModel(chain[~hidden], family="ad_hoc").fit()
        peer, inside = svi.volatility(scored, ad_hoc.predict(chain.loc[scored.index])), np.nan
    found = pd.DataFrame({"ours": svi.volatility(scored, price), "peer": peer}, scored.index)
    errors = 100 * found.sub(scored["target"], axis=0).dropna()
    medians = errors.abs().median().add_suffix("_median")
    return {**(errors**2).mean() ** 0.5, **medians, "inside": inside}


def worst_arbitrage(surface):
    """The most negative butterfly, vertical or calendar spread, as a share of the forward."""
    x, worst = np.linspace(0.5, 2, 1501), 0.0
    for period in surface._record:
        listed = np.append(0, period.outline.maturities)
        years = np.interp(np.arange(1, 4 * len(listed) - 3) / 4, range(len(listed)), listed)
        values = period.time_value(*(grid.ravel() for grid in np.meshgrid(x, years)))
        calls = values.reshape(-1, len(x)) + np.maximum(1 - x, 0)
        spreads = np.diff(calls, 2), -np.diff(calls), np.diff(calls) + np.diff(x)
        worst = min(worst, np.diff(calls, axis=0).min(), *(spread.min() for spread in spreads))
    return worst


def mistyped(chain, trials=40):
    """The largest move of a period's scored volatilities, in points: its median and its maximum."""
    rng, rows, moves = np.random.default_rng(0), svi.with_volatilities(chain), []
    for time in rng.choice(rows["time"].unique(), trials):
        own = rows[rows["time"] == time]
        clean = chain.loc[own.index]
        spoilt, row = (
            clean.copy(),
            rng.choice(own.index[own["otm"]] if own["otm"].any() else own.index),
        )
        spoilt.loc[row, [name for name in ("price", "bid", "ask") if name in chain]] *= 10
        before, after = (SurfaceModel(each).fit().predict(clean) for each in (clean, spoilt))
        move = svi.volatility(own, after) - svi.volatility(own, before)
        moves.append(100 * pd.Series(np.abs(move), own.index)[own["scored"]].max())
    return {"mistyped": np.nanmedian(moves), "mistyped_most": np.nanmax(moves)}


def main():
    warnings.simplefilter("ignore", BSBiasWarning)
    chains = {Path(name).name: pd.read_csv(name) for name in sys.argv[1:]}
    chains |= {f"simulated: {name}": market(0) for name, market in MARKETS.items()}
    table = {}
    for name, chain in chains.items():
        arbitrage = worst_arbitrage(SurfaceModel(chain).fit())
        table[name] = hidden_strikes(chain) | mistyped(chain) | {"arbitrage": arbitrage}
        print(name, file=sys.stderr)
    print(pd.DataFrame(table).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
