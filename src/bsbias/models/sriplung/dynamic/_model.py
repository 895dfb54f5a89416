"""A forecaster that starts from each contract's last implied volatility, and corrects it."""

from __future__ import annotations

from typing import Unpack

from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._read import Data
from bsbias.exceptions import SpecificationError
from bsbias.models.base._model import LeastSquaresModel
from bsbias.models.pricers._choice import split_pricer
from bsbias.models.sriplung.dynamic._results import DynamicBSResults
from bsbias.models.sriplung.dynamic._specification import DynamicSpecification


class DynamicBSModel(LeastSquaresModel[DynamicBSResults]):
    """Forecast a contract's next price from its last implied volatility, with six corrections.

    The corrections are linear in their coefficients, and use only the current spot and earlier
    quotes. The methods page of the manual defines them. A contract with no earlier quote is left
    out of the fit, and is forecast by a quadratic volatility surface through the latest quotes.

    Parameters
    ----------
    data : DataFrame or path
        Several quotes of each contract, with their ``time``.
    **options
        As in `RobustBSModel`: ``pricer``, ``psi``, ``cells``, ``weights``, ``puts``,
        ``expiry_time``, and the options of `read_quotes`. The lag is always by contract.

    Examples
    --------
    >>> import bsbias
    >>> data = bsbias.load_example()
    >>> results = bsbias.DynamicBSModel(data[:3000]).fit()
    >>> results.forecast(data[3000:], one_step=True).notna().all().item()
    True
    """

    _results_class = DynamicBSResults

    @takes(PricedSampleOptions, lag="contract")
    def __init__(self, data: Data, **options: Unpack[PricedSampleOptions]) -> None:
        if options["lag"] != "contract":
            raise SpecificationError("DynamicBSModel always follows contracts. Leave lag out.")
        pricer, sample = split_pricer(options)
        super().__init__(DynamicSpecification(arrange(data, **sample), pricer))
