"""Predictions with their uncertainty, in statsmodels' form."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from bsbias._typing import Floats
from bsbias.data._quotes import Quotes


class PredictionResults:
    """What ``get_prediction`` returns. Every Series has a value for each row that was given."""

    def __init__(
        self,
        quotes: Quotes,
        mean: Floats,
        variances: Callable[[], tuple[Floats, Floats]],
        critical_value: Callable[[float], float],
        *,
        never_negative: bool,
    ) -> None:
        """``variances`` gives those due to the parameters and to future innovations, on demand."""
        self._mean = quotes.spread(quotes.to_own(mean), "prediction")
        self._quotes, self._compute, self._critical_value = quotes, variances, critical_value
        self._floor = 0.0 if never_negative else -np.inf

    @cached_property
    def _variances(self) -> tuple[pd.Series, pd.Series]:
        known = self._mean.notna()
        mean, future = (self._quotes.spread(part).where(known) for part in self._compute())
        return mean, future

    @property
    def predicted_mean(self) -> pd.Series:
        """The predicted prices."""
        return self._mean.clip(lower=self._floor)

    @property
    def se_mean(self) -> pd.Series:
        """The standard error that comes from estimating the parameters."""
        return self._variances[0] ** 0.5

    @property
    def se_obs(self) -> pd.Series:
        """The standard error of the price itself, which adds the innovations yet to come."""
        return (self._variances[0] + self._variances[1]) ** 0.5

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Limits of zero or more for the mean, or with ``obs`` the price, in columns 0 and 1."""
        return pd.DataFrame(np.maximum(self._limits(obs, alpha), 0), index=self._mean.index)

    def _limits(self, obs: bool, alpha: float) -> Floats:
        margin = self._critical_value(alpha) * (self.se_obs if obs else self.se_mean).to_numpy()
        return np.asarray(self._mean.to_numpy()[:, None] + margin[:, None] * [-1, 1])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The prediction, its standard error, and intervals for the mean and for the price."""
        columns = {"mean": self.predicted_mean.to_numpy(), "mean_se": self.se_mean.to_numpy()}
        for name in ("mean", "obs"):
            lower, upper = self.conf_int(name == "obs", alpha).to_numpy().T
            columns |= {f"{name}_ci_lower": lower, f"{name}_ci_upper": upper}
        return pd.DataFrame(columns, index=self._mean.index)
