"""The surface model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Self, Unpack

import pandas as pd

from bsbias._options._declare import describes, taken, takes
from bsbias._options._reading import ReadOptions
from bsbias._options._surface import Loss, Style, SurfaceOptions, SurfaceStructure
from bsbias._typing import check_choice
from bsbias.data.parsing._frame import marks_of
from bsbias.data.sample._periods import span_text
from bsbias.data.sample._read import Data
from bsbias.exceptions import SpecificationError
from bsbias.models.surface._results import SurfaceResults, announced
from bsbias.models.surface.families._registry import family_of
from bsbias.models.surface.periods._period import FitSettings
from bsbias.models.surface.periods._sample import read_sample
from bsbias.models.surface.results._record import SurfaceRecord


@describes(SurfaceOptions, without=ReadOptions)
class SurfaceModel:
    """A volatility surface for each period, by one nonlinear regression each.

    A period is one underlying's quotes at one time. Its forwards come from put-call parity where
    there are pairs. Its quotes are weighted by their spreads and estimated noise, and those that
    are crossed, stale or far from the rest get no weight. The data may have several underlyings.

    Parameters
    ----------
    data : DataFrame or path
        Anything that `read_quotes` reads. It is never changed.
    family : str or function, default "flexible"
        "flexible" follows any smile and holds no arbitrage. The others are "black_scholes",
        "ad_hoc" (Dumas, Fleming and Whaley), "ssvi" (Gatheral and Jacquier), "cev", "heston",
        "merton" and "bates". A function of your own takes ``(spot, strike, maturity, rate)`` and
        its parameters by name, as the formulas of `bsbias.pricing` do.
    parameters : lmfit.Parameters or mapping, optional
        For a function of your own: each parameter's ``(start, lower, upper)``.
    fixed : mapping, optional
        Parameters to hold in every period, such as ``{"kappa": 2}``.
    <options>
    **options
        Those of `read_quotes`, such as ``rate=``.

    References
    ----------
    Andreasen and Huge (2011); Dumas, Fleming and Whaley (1998); Gatheral and Jacquier (2014).

    Examples
    --------
    >>> import bsbias
    >>> chain = bsbias.simulate_chain(days=2, skew=0.8, volatility_noise=0, price_noise=0)
    >>> surface = bsbias.SurfaceModel(chain).fit()
    >>> bool((surface.predict(chain) - chain["price"]).abs().max() < 0.01)
    True
    """

    @takes(SurfaceOptions, puts="keep")
    def __init__(
        self,
        data: Data,
        *,
        family: str | Callable[..., Any] = "flexible",
        parameters: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        **options: Unpack[SurfaceOptions],
    ) -> None:
        self._arguments = {"family": family, "parameters": parameters, "fixed": fixed, **options}
        self._settings, span, reading = settings_of(family, parameters, fixed, options, data)
        self._quotes, self._rules = read_sample(data, span, reading)

    def _like(self, data: Data) -> Self:
        """The same model, on other rows that have been read already."""
        own = {k: v for k, v in self._arguments.items() if k not in ReadOptions.__annotations__}
        return type(self)(data, **own)  # type: ignore[arg-type]

    @takes()
    def fit(self, *, n_jobs: int | None = None, progress: bool | None = None) -> SurfaceResults:
        """Fit each period. One that cannot be fitted says why in ``problems``, and stops no other.

        Parameters
        ----------
        n_jobs : int, optional
            Worker processes; -1 is one for each core. The results do not depend on it.
        progress : bool, optional
            Show a progress bar. By default, only in a terminal or notebook and after two seconds.

        Returns
        -------
        SurfaceResults

        Warns
        -----
        EstimationWarning
            For each of the results' ``problems``.
        """
        empty = SurfaceRecord(self._settings, self._rules, {}, ())
        return announced(empty.extended(self._quotes, n_jobs, progress), empty)


def settings_of(
    family: str | Callable[..., Any],
    parameters: Mapping[str, Any] | None,
    fixed: Mapping[str, float] | None,
    options: Mapping[str, Any],
    data: object = None,
) -> tuple[FitSettings, str, dict[str, Any]]:
    """The checked settings and span, and the options that are left for the reader."""
    reading = dict(options)
    own = taken(reading, SurfaceStructure)
    check_choice("loss", own["loss"], Loss)
    check_choice("pricer", own["pricer"], Style)
    # The only exercise that `read_quotes` records is the one that is not its default.
    marked = isinstance(data, pd.DataFrame) and "exercise" in marks_of(data).get("options", ())
    american = own["pricer"] == "american" or reading.get("exercise") == "american"
    american |= marked and not {"pricer", "exercise"} & options.keys()
    reading |= {"exercise": "american"} if american else {}
    fixed = {} if fixed is None else fixed
    if not isinstance(fixed, Mapping) or not all(isinstance(v, Real) for v in fixed.values()):
        raise SpecificationError(f'fixed={fixed!r} must map names to numbers, as {{"kappa": 2}}.')
    held = {str(name): float(value) for name, value in fixed.items()}
    settings = FitSettings(family_of(family, parameters), own["loss"], american, held)
    settings.check()
    return settings, span_text(own["span"]), reading
