"""Markets in which Black-Scholes, Heston, Merton or Bates is exactly right."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from bsbias import pricing
from bsbias._typing import Floats
from bsbias.exceptions import SpecificationError
from bsbias.pricing.fourier._processes import Jumps, Variance

ModelName = Literal["black_scholes", "heston", "merton", "bates"]

_STEPS_A_DAY = 4
_JUMPS = {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_std": 0.1}


@dataclass(frozen=True)
class Market:
    """Bates's model, of which the other three are special cases. ``params`` are the model's own."""

    params: dict[str, float]
    variance: Variance
    jumps: Jumps

    @classmethod
    def of(cls, model: ModelName, params: Mapping[str, float] | None, volatility: float) -> Market:
        level = volatility**2
        heston = {"v0": level, "kappa": 2.0, "theta": level, "sigma": 2 * volatility, "rho": -0.7}
        models = {
            "black_scholes": {"volatility": volatility},
            "heston": heston,
            "merton": {"volatility": volatility} | _JUMPS,
            "bates": heston | _JUMPS,
        }
        if not isinstance(model, str) or model not in models:
            raise SpecificationError(f"model={model!r} must be one of {', '.join(models)}.")
        if not isinstance(params, Mapping | pd.Series | None):
            raise SpecificationError('params must give values by name, as {"rho": -0.5} does.')
        own = models[model]
        for name, value in () if params is None else params.items():
            if name not in own:
                raise SpecificationError(
                    f"{model} has no parameter {name!r}. It has {', '.join(own)}."
                )
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                raise SpecificationError(f"{name}={value!r} must be a finite number.")
            own[name] = float(value)
        try:
            getattr(pricing, model)(1.0, 1.0, 0.0, 0.0, **own)
        except ValueError as error:
            raise SpecificationError(str(error)) from None
        if "volatility" in own:
            variance = Variance(own["volatility"] ** 2, 0.0, 0.0, 0.0, 0.0)
        else:
            variance = Variance(*(own[name] for name in heston))
        return cls(own, variance, Jumps(*(own.get(name, 0.0) for name in _JUMPS)))

    def paths(self, days: Floats, rate: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The spot over its first value, and the variance, after each number of calendar days.

        Each step of the variance is drawn from its exact law, so it never turns negative. The
        share's return takes its correlated part from that step's innovation.
        """
        v0, kappa, theta, sigma, rho = self.variance
        step, at = 1 / (365 * _STEPS_A_DAY), (days * _STEPS_A_DAY).astype(np.intp)
        decay, count = np.exp(-kappa * step), int(at[-1])
        horizon = -np.expm1(-kappa * step) / kappa if kappa else step
        scale, pull = sigma**2 * horizon / 4, kappa * theta * horizon
        random = sigma > 1e-8
        variance = np.full(count + 1, v0)
        for t in range(count):
            kept = decay * variance[t]
            if random:
                df = max(pull / scale, 1e-100)
                variance[t + 1] = scale * rng.noncentral_chisquare(df, kept / scale)
            else:
                variance[t + 1] = kept + pull
        total = (variance[1:] + variance[:-1]) * (step / 2)
        shocks = np.sqrt(total) * rng.standard_normal(count)
        if random:
            innovation = (variance[1:] - decay * variance[:-1] - pull) * (step / horizon) / sigma
            shocks = rho * innovation + np.sqrt(1 - rho**2) * shocks
        intensity, mean, std = self.jumps
        jumps = rng.poisson(intensity * step, count)
        shocks += rng.normal(mean * jumps, std * np.sqrt(jumps))
        moves = (rate - intensity * self.jumps.growth(1)) * step - total / 2 + shocks
        return np.exp(np.append(0.0, np.cumsum(moves)))[at], variance[at]

    def implied_volatility(
        self, moneyness: Floats, maturity: Floats, rate: float, variance: Floats
    ) -> Floats:
        """That of the model's price at each S/K. It is missing where no time value is left."""
        params = self.variance._replace(v0=variance)._asdict()
        params |= zip(_JUMPS, self.jumps, strict=True)
        terms = moneyness, 1.0, maturity, rate
        kind = np.where(moneyness > np.exp(-rate * maturity), "put", "call")
        price = pricing.bates(*terms, kind=kind, **params)
        return pricing.implied_volatility(price, *terms, kind=kind)
