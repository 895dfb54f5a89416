"""Plain Black-Scholes, as the simplest case of the robust model."""

from __future__ import annotations

from typing import Unpack

from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias.data.sample._read import Data
from bsbias.models.base._model import LeastSquaresModel
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.sriplung.cellwise._results import CellResults
from bsbias.models.sriplung.cellwise._specification import CellSpecification


class _Specification(CellSpecification):
    name, title = "black_scholes", "Black-Scholes regression"


class BlackScholesModel(LeastSquaresModel[CellResults]):
    """The formula alone, with its variance fitted by least squares: ``price = F(sigma2) + error``.

    Parameters
    ----------
    data : DataFrame or path
    variance : str
        "constant" is plain Black-Scholes. "moneyness", "maturity" and "cell" are Sriplung's
        models 5.1, 5.2 and 5.3. Any other structure of `RobustBSModel` works too.
    **options
        As in `RobustBSModel`: ``pricer``, ``psi``, ``cells``, ``lag``, ``weights``, ``puts``,
        ``expiry_time``, and the options of `read_quotes`.

    References
    ----------
    Black, F. and Scholes, M. (1973). The pricing of options and corporate liabilities. *Journal of
    Political Economy* 81, 637–654.

    Sriplung, K. (1993). Mispricing in the Black-Scholes model: an exploratory analysis.
    Dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> results = bsbias.BlackScholesModel(bsbias.simulate({"sigma2": 0.09})).fit()
    >>> print(results.params["sigma2"].round(2))
    0.09
    """

    _results_class = CellResults

    @takes(PricedSampleOptions)
    def __init__(
        self, data: Data, *, variance: str = "constant", **options: Unpack[PricedSampleOptions]
    ) -> None:
        pricer = take_pricer(options)
        own = {"variance": variance, **pricer.options}
        super().__init__(_Specification(data, own, pricer, options))
