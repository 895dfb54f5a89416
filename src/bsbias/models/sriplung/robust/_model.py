"""Sriplung's robust model."""

from __future__ import annotations

from typing import Unpack

from bsbias._options._declare import describes, taken, takes
from bsbias._options._reading import ReadOptions
from bsbias._options._robust import RobustOptions, StructureOptions
from bsbias.data.sample._read import Data
from bsbias.models.base._model import LeastSquaresModel
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.sriplung.cellwise._specification import CellSpecification
from bsbias.models.sriplung.robust._results import RobustBSResults


class _Specification(CellSpecification):
    name, title = "robust", "Robust Black-Scholes regression"


@describes(RobustOptions, without=ReadOptions)
class RobustBSModel(LeastSquaresModel[RobustBSResults]):
    """Black-Scholes with moneyness and maturity biases and AR(1) errors (Sriplung 1993).

    For an option in cell c, with moneyness m and T years to expiry::

        price = F(sigma2_c) + alpha_c (m - mean m) + beta_c (T - mean T) + error
        error = rho_c * previous error + innovation

    Parameters
    ----------
    data : DataFrame or path
        Anything that `read_quotes` reads. It is never changed.
    <options>
    **options
        Those of `read_quotes`, such as ``rate=`` or ``min_volume=``.

    References
    ----------
    Sriplung, K. (1993). Mispricing in the Black-Scholes model: an exploratory analysis.
    Dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> results = bsbias.RobustBSModel(bsbias.load_example()).fit()
    >>> results.nobs, results.df_resid, results.converged
    (3700, 3664, True)
    """

    _results_class = RobustBSResults

    @takes(RobustOptions)
    def __init__(self, data: Data, **options: Unpack[RobustOptions]) -> None:
        pricer, own = take_pricer(options), taken(options, StructureOptions)
        own |= {"stationary": bool(own["stationary"]), **pricer.options}
        super().__init__(_Specification(data, own, pricer, options))
