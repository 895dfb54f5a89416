"""Sriplung's exponential model: Black-Scholes times a smooth function of moneyness and maturity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._read import Data
from bsbias.models.base._model import LeastSquaresModel
from bsbias.models.pricers._choice import split_pricer
from bsbias.models.sriplung.exponential._results import ExponentialBSResults
from bsbias.models.sriplung.exponential._specification import ExponentialSpecification


class ExponentialBSModel(LeastSquaresModel[ExponentialBSResults]):
    """Sriplung's (1993) prediction model, whose prices are never negative.

    With moneyness m and T years to expiry::

        price = F(sigma2) exp(alpha1 m + alpha2 m2 + beta1 T1 + beta2 T2
                              + gamma1 m T1 + gamma2 m T2) + error
        error = rho * previous error + innovation

    m2 is m squared within 0.1 of the money. T1 is T less the first knot, and T2 is zero before
    that knot and T1 squared up to the second. Beyond, each goes on as a straight line.

    With ``puts="keep"``, a put's F is the put's price. If there are calls too, ``alpha1_put`` and
    five more coefficients are what puts add to those of calls.

    Parameters
    ----------
    data : DataFrame or path
    knots : pair of float, optional
        In years. By default, the mean T of the third and fourth maturity classes; with fewer
        than four classes, the median and upper quartile of T.
    stationary, **options
        As in `RobustBSModel`: ``pricer``, ``psi``, ``lag``, ``cells``, ``weights``, ``puts``,
        ``expiry_time``, and the options of `read_quotes`.

    Attributes
    ----------
    knots : tuple of float

    References
    ----------
    Sriplung, K. (1993). Mispricing in the Black-Scholes model: an exploratory analysis.
    Dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> data = bsbias.load_example()
    >>> results = bsbias.ExponentialBSModel(data[:3000]).fit()
    >>> len(results.forecast(data[3000:].drop(columns="price")))
    700
    """

    _results_class = ExponentialBSResults

    @takes(PricedSampleOptions)
    def __init__(
        self,
        data: Data,
        *,
        knots: Sequence[float] | None = None,
        stationary: bool = False,
        **options: Unpack[PricedSampleOptions],
    ) -> None:
        pricer, sample = split_pricer(options)
        spec = ExponentialSpecification(arrange(data, **sample), knots, stationary, pricer)
        self.knots = spec.knots
        super().__init__(spec)
