"""Everything that bsbias offers to programs, one fact a line.

At a release, add the new lines: ``python tests/released/offered.py >> tests/released/offered.txt``.
"""

import argparse
import dataclasses
import inspect
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bsbias
from bsbias import cli

RELEASED = Path(__file__).with_name("offered.txt")


def arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}(#{place} {parameter.name})"
        if isinstance(parameter.default, tuple) and parameter.name == "models":
            yield from (f"{name}(models has {model})" for model in parameter.default)
        elif parameter.default is not parameter.empty:
            default = getattr(parameter.default, "__name__", None) or repr(parameter.default)
            yield f"{name}({parameter.name}={default})"
        elif parameter.kind is parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}=)"


def members(name, thing):
    fields = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    for member in {*dir(thing), *fields}:
        value = inspect.getattr_static(thing, member, None)
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(value) and value.__module__.startswith("bsbias"):
                yield from arguments(f"{name}.{member}", value)


def names():
    for module in (bsbias, bsbias.pricing, bsbias.exceptions):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isclass(thing) and issubclass(thing, Exception):
                yield from (f"{path} is a {base.__name__}" for base in thing.__mro__[1:-3])
            elif callable(thing):
                yield from arguments(path, thing)


def results():
    data = bsbias.load_example()[::4]
    made = {}
    for name in (name for name in bsbias.__all__ if name.endswith("Model")):
        model = made[name] = getattr(bsbias, name)(data)
        made[f"{name}.fit()"] = model.fit()
        yield from (f"{name} estimates {each}" for each in getattr(model, "exog_names", ()))
    fit = made["RobustBSModel.fit()"]
    made |= {"summary()": fit.summary(), "sample": fit.sample, "Cells": bsbias.Cells()}
    made |= {"get_prediction()": fit.get_prediction(data), "test": fit.test_serial_correlation()}
    for name in (
        *("backtest", "compare_specifications", "constant_volatility_test", "holdout"),
        *("conventional_approaches", "hedged_returns", "market_on_model"),
    ):
        made[f"{name}()"] = getattr(bsbias, name)(data)
    made["constant_volatility_test()[across]"] = made["constant_volatility_test()"]["cell"]
    made["estimation_bias_test()"] = bsbias.estimation_bias_test(data, volatility=0.25, df=30)
    made["warrant_bias()"] = bsbias.warrant_bias(bsbias.simulate_warrants()[:1500])
    close = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 400).cumsum())
    bars = pd.DataFrame({"close": close, "high": close * (1.01 + close / 1e4), "low": close * 0.99})
    made["compare_volatility_estimators()"] = bsbias.compare_volatility_estimators(bars)
    chain = bsbias.simulate_chain(days=12, skew=0.8)
    past, today = (chain[test(chain["time"], chain["time"].max())] for test in (np.less, np.equal))
    panel = bsbias.PanelBSModel(past).fit()
    made |= {"placebo()": panel.placebo(2), "panel.get_prediction()": panel.get_prediction(today)}
    made |= {"bootstrap()": made["BlackScholesModel.fit()"].bootstrap(39)}
    for name, thing in made.items():
        yield from members(name, thing)
    tables = {"mispricing": fit.mispricing(), "cell_effects": fit.cell_effects()}
    tables |= {"losses": made["backtest()"].losses(), "forecasts": made["backtest()"].forecasts}
    tables |= {"summary_frame": made["get_prediction()"].summary_frame()}
    tables |= {"fit_groups": bsbias.fit_groups(data, by="month", model="exponential")}
    tables |= {"panel.mispricing": panel.mispricing()}
    tables |= {"panel fit_groups": bsbias.fit_groups(chain, by="underlying", model="panel")}
    tables |= {"simulate_chain": chain, "read_quotes": bsbias.read_quotes(chain)}
    for name, table in tables.items():
        yield from (f"{name} has the column {column}" for column in table)


def flags():
    commands = next(a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"$ bsbias {command} {flag}"
                yield from (f"$ bsbias {command} {flag} {word}" for word in action.choices or ())


def offered():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {*names(), *results(), *flags()}


if __name__ == "__main__":
    for line in sorted(offered() - set(RELEASED.read_text().splitlines())):
        print(line)
