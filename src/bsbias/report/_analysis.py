"""The sample and the fits that the report's sections share. Each is made when first asked for."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._sample import Lag, SampleOptions
from bsbias._typing import Bools, check_choice
from bsbias.data._options import is_implied
from bsbias.data.sample._panel import Panel, arrange
from bsbias.data.sample._parity_gap import parity_gap
from bsbias.data.sample._periods import Periods, periods_of
from bsbias.data.sample._read import Data
from bsbias.exceptions import _collect_warnings
from bsbias.models.panel._model import PanelBSModel, by_contract
from bsbias.models.pricers._choice import DividendPricer
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.surface._model import SurfaceModel
from bsbias.models.surface._results import SurfaceResults
from bsbias.models.surface.periods._sample import read_sample
from bsbias.report._section import once
from bsbias.studies.comparison._comparison import compare_models
from bsbias.studies.comparison._results import ModelComparison

BLACK_SCHOLES, FLEXIBLE = "Black-Scholes", "Flexible surface"
MODELS = {
    BLACK_SCHOLES: "black_scholes",
    "Quadratic smile": "ad_hoc",
    "Merton": "merton",
    "Heston": "heston",
    FLEXIBLE: "flexible",
}
# The race fits each model twice a period, so a long sample is thinned to about so many of either.
_RACED_QUOTES, _FEWEST_RACED, _MOST_RACED = 120_000, 8, 30
_LONGEST_STRIDE = 5  # a hedge that is held for more periods says little of a delta
_NEARLY_ALL = 0.8
_SHORT_SAMPLE = np.timedelta64(62, "D")


class Analysis:
    """``chain`` has every row that is used, and ``quotes`` has them in the caller's order."""

    def __init__(
        self,
        data: Data,
        pricer: Pricer,
        options: SampleOptions,
        *,
        stationary: bool,
        progress: bool | None,
    ) -> None:
        self.pricer, self.stationary, self.progress = pricer, stationary, progress
        self.lag, self.cells = options.pop("lag", "cell"), options.get("cells", "auto")
        check_choice("lag", self.lag, Lag)
        with _collect_warnings() as self.warnings:
            self.chain = chain = by_contract(data, [], {"puts": "keep", **options})
            self.parity = parity_gap(chain.quotes, chain.expiry_time)
        self.quotes = chain.quotes.take(np.argsort(chain.quotes.position))
        self._puts = options.get("puts", "drop")
        self.panel = once(lambda: PanelBSModel(chain, **pricer.options).fit())
        self.race, self.surface = once(self._race), once(self._surface)
        self.classic = once(self._classic)

    @cached_property
    def dates(self) -> list[str]:
        time = self.quotes.time
        return [] if time is None else list(map(str, np.unique(time.astype("datetime64[D]"))))

    @property
    def horizon(self) -> str:
        """How far a test of what lasts can see."""
        time = self.quotes.time
        brief = time is not None and np.ptp(time) < np.timedelta64(1, "D")
        return "throughout the day" if brief else "in the long run"

    @property
    def american(self) -> bool:
        """Whether the surfaces allow for early exercise."""
        asked = self.chain.reading.get("exercise") == "american"
        return asked or self.pricer.is_american or isinstance(self.pricer, DividendPricer)

    @property
    def implied(self) -> bool:
        """Whether the forward or the rate was taken from put-call parity."""
        return any(is_implied(self.chain.reading.get(name)) for name in ("forward", "rate"))

    @cached_property
    def suits_sriplung(self) -> bool:
        """Whether this is a short sample of call trades: few of a day's contracts at each time."""
        quotes = self.quotes
        if quotes.time is None or quotes.puts.any() or np.ptp(quotes.time) > _SHORT_SAMPLE:
            return False
        terms = pd.DataFrame({"strike": quotes.strike, "expiry": quotes.expiry})
        at_once, daily = (
            terms.assign(time=time).drop_duplicates().value_counts("time").median()
            for time in (quotes.time, quotes.time.astype("datetime64[D]"))
        )
        return bool(at_once < daily / 2)

    def _classic(self) -> Panel:
        """The rows and series of Sriplung's analysis."""
        frame, clock = self.quotes.frame, self.chain.expiry_time
        return arrange(frame, lag=self.lag, cells=self.cells, puts=self._puts, expiry_time=clock)

    @cached_property
    def _surface_options(self) -> dict[str, Any]:
        """The reading options say which terms were implied, and so may not be used to forecast."""
        chain = self.chain
        reading = {**chain.reading, "puts": chain.puts, "expiry_time": chain.expiry_time}
        span = read_sample(self.quotes, "auto", reading)[1].span
        return reading | {"span": span, "pricer": "american" if self.american else "black_scholes"}

    @cached_property
    def _periods(self) -> Periods:
        return periods_of(self.quotes.time, len(self.quotes), self._surface_options["span"])

    @cached_property
    def raced(self) -> range:
        """The periods of the race: evenly spaced, and ending with the last."""
        count = len(self._periods)
        most = int(np.clip(_RACED_QUOTES * count // len(self.quotes), _FEWEST_RACED, _MOST_RACED))
        stride = min(-(-count // most), _LONGEST_STRIDE)
        return range((count - 1) % stride, count, stride)[-most:]

    @property
    def periods(self) -> int:
        return len(self._periods)

    @cached_property
    def expiring(self) -> Bools:
        """The rows with under a day to run, unless they are nearly all.

        A tick is worth hundreds of volatility points there, and would decide the race.
        """
        last_day = self.quotes.maturity < 1 / 365
        return np.asarray(last_day & (last_day.mean() < _NEARLY_ALL))

    @property
    def span(self) -> str | None:
        """How long a period is, where scattered trades are pooled."""
        return None if self._periods.span == "time" else self._periods.span

    def _race(self) -> ModelComparison:
        chosen: Bools = np.isin(self._periods.codes, self.raced) & ~self.expiring
        rows: Any = self.quotes.keep(chosen, "not in the race")
        return compare_models(rows, MODELS, progress=self.progress, **self._surface_options)

    def _surface(self) -> SurfaceResults:
        if len(self.raced) == self.periods and not self.expiring.any():
            with suppress(Exception):  # the race gives its own reason, and the surface may do
                if (shared := self.race().fits[FLEXIBLE]).periods["rmse"].notna().any():
                    return shared
        rows: Any = self.quotes
        return SurfaceModel(rows, **self._surface_options).fit(progress=self.progress)
