"""The panel model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack, cast

from bsbias._options._declare import describes, taken, takes
from bsbias._options._panel import PanelOptions, PanelStructure
from bsbias._options._reading import ReadOptions
from bsbias._typing import check_count
from bsbias.data.sample._panel import Panel, arrange
from bsbias.data.sample._periods import span_text
from bsbias.data.sample._read import Data
from bsbias.data.sample._series import can_follow_contracts
from bsbias.data.sample._validate import validate
from bsbias.exceptions import EstimationWarning, _warn
from bsbias.models.base._model import Model
from bsbias.models.panel._covariance import PanelCovType, covariance_state
from bsbias.models.panel._effects import columns_for
from bsbias.models.panel._results import PanelResults, estimates_of
from bsbias.models.panel._specification import PanelSpecification
from bsbias.models.panel._summary import grave_problems
from bsbias.models.pricers._choice import take_pricer


@describes(PanelOptions, without=ReadOptions)
class PanelBSModel(Model[PanelResults]):
    """Where Black-Scholes misprices calls and puts, with volatility free to move over time.

    For an option in cell c at period t::

        price = F(level_t * exp(delta_c)) + error

    Each period has its own level, and the effects delta average zero over the at-the-money rows.
    Black-Scholes says that all of them are zero. Rows are weighted by an estimated variance
    function, the pseudo-Huber loss limits the influence of outliers, and standard errors allow for
    errors that last and that move together. Puts are kept unless ``puts=`` says otherwise.

    Parameters
    ----------
    data : DataFrame or path
        Anything that `read_quotes` reads. It is never changed.
    <options>
    **options
        Those of `read_quotes`, such as ``rate=`` or ``forward="implied"``.

    References
    ----------
    Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression
    with multi-stage samples. *Survey Methodology* 28, 169–181.

    Examples
    --------
    >>> import bsbias
    >>> results = bsbias.PanelBSModel(bsbias.simulate_chain(skew=0.8)).fit()
    >>> results.test_constant_volatility("moneyness").pvalue < 0.001
    True
    """

    _results_class = PanelResults

    @takes(PanelOptions, puts="keep")
    def __init__(self, data: Data, **options: Unpack[PanelOptions]) -> None:
        pricer, own = take_pricer(options), taken(options, PanelStructure)
        own |= {"span": span_text(own["span"]), **pricer.options}
        needs = columns_for(own["effects"])
        panel = by_contract(data, needs, dict(options))
        super().__init__(PanelSpecification(panel, own, pricer, needs))

    @takes()
    def fit(
        self,
        *,
        cov_type: PanelCovType | str = "long_run",
        cov_kwds: Mapping[str, Any] | None = None,
        maxiter: int = 200,
    ) -> PanelResults:
        """Estimate the levels, the effects and the variance function.

        Parameters
        ----------
        cov_type : {"long_run", "in_sample", "cluster", "driscoll_kraay"}
            The question behind every standard error and test. "long_run" asks whether the
            mispricing lasts, and allows for a smile that drifts slowly (Müller 2014). "in_sample"
            asks whether it was there in these periods, and is all that one snapshot can answer.
            The last two are the usual choices in panels, and fail under a slow drift.
        cov_kwds : mapping, optional
            For "cluster": ``groups``, which is "date" (the default), "contract", "both", a
            column's name, a label for each row, or a list of two of these. For "driscoll_kraay":
            ``maxlags``, in periods; by default 4 (periods / 100)^(2/9).
        maxiter : int
            The most passes over the rows for each set of weights.

        Returns
        -------
        PanelResults

        Warns
        -----
        EstimationWarning
            For each of the results' ``problems``, unless it is only that a few cells have no test.

        References
        ----------
        Driscoll, J. C. and Kraay, A. C. (1998). Consistent covariance matrix estimation with
        spatially dependent panel data. *Review of Economics and Statistics* 80, 549–560.

        Müller, U. K. (2014). HAC corrections for strongly autocorrelated time series. *Journal of
        Business & Economic Statistics* 32, 311–322.
        """
        check_count("maxiter", maxiter, 1)
        spec = cast(PanelSpecification, self._spec)
        keywords = {} if cov_kwds is None else cov_kwds
        covariance = covariance_state(cov_type, keywords, spec.panel.quotes, len(spec.periods))
        results = PanelResults(self, spec.fit(maxiter, covariance))
        for problem in grave_problems(estimates_of(results)):
            _warn(problem, EstimationWarning)
        return results


def by_contract(data: Data, needs: list[str], options: dict[str, Any]) -> Panel:
    """The sample, in series by contract if the data lets them be followed."""
    if isinstance(data, Panel):
        return data
    cells = options.pop("cells", "auto")
    quotes = validate(data, needs=needs, **options)
    lag = "contract" if can_follow_contracts(quotes) else "cell"
    return arrange(quotes, lag=lag, cells=cells, **options)  # type: ignore[arg-type]
