"""The full robust model written out row by row, with nothing from bsbias.

The benchmarks hand it to lmfit and SciPy as the peer, and the tests use it as a second opinion.
It takes simulated trades: calls with a time of day, no dividends, and at most 8 expiry months.
"""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtr


def sum_coded(classes):
    """A column for each class but the last, which gets -1 in all of them."""
    dummies = pd.get_dummies(classes).to_numpy(float)
    return dummies[:, :-1] - dummies[:, -1:]


class DenseModel:
    def __init__(self, data, lag="cell"):
        ratio = data["spot"] / data["strike"]
        data = data.assign(
            row=np.searchsorted([0.9, 0.975, 1.025], ratio.round(11)) + (ratio.round(11) >= 1.1),
            month=data["expiry"].dt.to_period("M"),
        )
        series = ["row", "month"] if lag == "cell" else ["expiry", "strike"]
        self.data = data = data.sort_values(list(dict.fromkeys([*series, "time", "expiry"])))
        self.follows = data.duplicated(series).to_numpy()
        self.price, self.spot = data["price"].to_numpy(), data["spot"].to_numpy()
        life = data["expiry"] + pd.Timedelta(hours=16) - data["time"]
        self.maturity = (life / pd.Timedelta(days=365)).to_numpy()
        self.discounted = (data["strike"] * np.exp(-data["rate"] * self.maturity)).to_numpy()
        self.m = self.spot / self.discounted - 1
        self.centred = [x - x.mean() for x in (self.m, self.maturity)]
        self.log_ratio = np.log1p(self.m)
        effects = [sum_coded(data[name]) for name in ("row", "month")]
        self.design = np.column_stack([np.ones(len(data)), *effects])
        self.start = np.zeros(4 * self.design.shape[1])
        self.start[0] = 0.1

    def lagged(self, values):
        return (np.roll(values, 1, axis=0).T * self.follows).T

    def _parts(self, params):
        variance, alpha, beta, rho = np.reshape(params, (4, -1)) @ self.design.T
        deviation = np.sqrt(np.maximum(variance, 1e-10) * self.maturity)
        d1 = self.log_ratio / deviation + deviation / 2
        formula = self.spot * ndtr(d1) - self.discounted * ndtr(d1 - deviation)
        errors = self.price - formula - alpha * self.centred[0] - beta * self.centred[1]
        return errors, rho, d1, deviation

    def errors(self, params):
        return self._parts(params)[0]

    def innovations(self, params):
        errors, rho, *_ = self._parts(params)
        return errors - rho * self.lagged(errors)

    def jacobian(self, params):
        errors, rho, d1, deviation = self._parts(params)
        slope = self.spot * np.exp(-(d1**2) / 2) * self.maturity / (np.sqrt(8 * np.pi) * deviation)
        mean = np.hstack([x[:, None] * self.design for x in (slope, *self.centred)])
        filtered = mean - rho[:, None] * self.lagged(mean)
        return -np.hstack([filtered, self.lagged(errors)[:, None] * self.design])

    def by_scipy(self, **options):
        return least_squares(self.innovations, self.start, self.jacobian, x_scale="jac", **options)

    def by_lmfit(self):
        import lmfit

        start = lmfit.create_params(**{f"p{k}": value for k, value in enumerate(self.start)})
        return lmfit.minimize(lambda p: self.innovations([v.value for v in p.values()]), start)
