"""``bsbias fit`` and ``bsbias test``."""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import Any, get_args

from bsbias._options._declare import declared, keywords
from bsbias._options._panel import PanelStructure
from bsbias._options._pricing import PricerOptions
from bsbias._options._robust import StructureOptions
from bsbias._options._sample import Across, SampleOptions
from bsbias.cli._options import (
    add_command,
    add_group_arguments,
    given,
    sample_options,
)
from bsbias.cli._output import add_output_arguments, show, show_table
from bsbias.cli._pricer import add_pricer_arguments, pricer_options
from bsbias.cli._reading import add_flags, as_flag
from bsbias.exceptions import BSBiasError, SpecificationError, _collect_warnings
from bsbias.models import MODELS, model_class

_FIGURES = (
    *("nobs", "df_model", "df_resid", "converged", "ssr", "scale", "rsquared", "llf", "aic", "bic"),
    *("durbin_watson", "cov_type", "params", "bse", "tvalues", "pvalues", "problems", "sample"),
    "robust_pvalues",
)
_PANEL_FIGURES = (
    *("nobs", "df_model", "converged", "params", "bse", "pvalues", "noise", "problems", "sample"),
    "cov_type",
)
_STRUCTURE = declared(StructureOptions) | declared(PanelStructure)
_COVARIANCES: tuple[str, ...] = (
    "nonrobust",
    "HC0",
    "HC1",
    "HC2",
    "HC3",
    "HAC",
    "cluster",
    "dependent",
)
_COVARIANCES += ("long_run", "in_sample", "driscoll_kraay")
_COVARIANCE = ("groups", "maxlags", "small_sample")
_TABLES = ("cell_effects", "class_effects", "class_derivatives")
_JOURNAL_MODELS = ("panel", "robust")
_TEST_FIGURES = (
    *("across", "fvalue", "df_num", "df_denom", "pvalue", "robust_pvalue", "reason"),
    *("sigma2", "groups", "sample"),
)


def _any_case(text: str) -> str:
    return next((name for name in _COVARIANCES if name.lower() == text.lower()), text)


def add_commands(commands: Any) -> None:
    fit = add_command(commands, "fit", _fit, "fit a model, and print its summary")
    which = "default: robust; panel suits whole chains, and keeps puts unless --puts says otherwise"
    fit.add_argument("--model", choices=list(MODELS), default="robust", help=which)
    add_flags(fit, _STRUCTURE)
    add_pricer_arguments(fit)
    add_flags(fit, {"weights": declared(SampleOptions)["weights"]})
    errors = "standard errors (default: nonrobust, or long_run for the panel)"
    fit.add_argument("--cov-type", type=_any_case, choices=_COVARIANCES, help=errors)
    fit.add_argument("--groups", metavar="KEY", help="cluster by date, contract, both or a column")
    fit.add_argument("--maxlags", metavar="N", type=int, help="for HAC or driscoll_kraay")
    usual = "the usual formulas, as in statsmodels and Stata, even where clusters are few"
    fit.add_argument(
        "--no-small-sample", dest="small_sample", action="store_false", default=None, help=usual
    )
    draws = "add bias-corrected estimates and intervals, from N bootstrap draws"
    fit.add_argument("--bootstrap", metavar="N", type=int, help=draws)
    placebo = "with --model panel, count false findings in N simulated samples with no mispricing"
    fit.add_argument("--placebo", metavar="N", type=int, help=placebo)
    fit.add_argument("--seed", type=int, help="for --placebo and --bootstrap (default: 0)")
    fit.add_argument("--maxiter", metavar="N", type=int, help="the most passes from each start")
    fit.add_argument("--save", metavar="FIT", help="save the fit as JSON, for bsbias predict")
    journal = "give a journal's table instead, for --model panel or robust"
    fit.add_argument("--table", action="store_true", default=None, help=journal)
    fit.add_argument("--caption", metavar="TEXT", help="that table's caption")
    fit.add_argument("--label", metavar="KEY", help="what LaTeX refers to that table by")
    add_output_arguments(fit)
    add_group_arguments(fit)

    test = add_command(commands, "test", _test, "test whether volatility is constant")
    test.add_argument("--across", choices=["all", "moneyness", "maturity", "cell"], default="all")
    test.add_argument("--seed", type=int, help="for the robust p-value (default: 0)")
    add_pricer_arguments(test)
    add_output_arguments(test)
    add_group_arguments(test)


def _ran_by_group(arguments: argparse.Namespace, model: Any, options: dict[str, Any]) -> bool:
    from bsbias import fit_groups

    running = given(arguments, "by", "n_jobs", "checkpoint")
    if running and (not arguments.by or given(arguments, "save")):
        raise SpecificationError("--jobs and --checkpoint need --by, and --save cannot go with it.")
    if running:
        table = fit_groups(arguments.files, model=model, **running, **options)
        show_table(arguments, table)
        if table["error"].notna().all():
            raise SpecificationError("Every group failed.")
    return bool(running)


def _refuse_needless(arguments: argparse.Namespace, model: Any) -> None:
    """Raise at the first flag that the model has no use for."""
    names = [*_STRUCTURE, *declared(PricerOptions), "lag", "weights"]
    needless = [name for name in names if name not in keywords(model)]
    needless += ["small_sample", "bootstrap"] if arguments.model == "panel" else ["placebo"]
    for name, value in given(arguments, *needless).items():
        flag = as_flag(f"no_{name}" if value is False else name)
        cure = "Leave it out."
        if name in (*declared(PanelStructure), "placebo"):
            cure = "Add --model panel."
        raise SpecificationError(f"--model {arguments.model} does not take {flag}. {cure}")
    if arguments.seed is not None and not given(arguments, "placebo", "bootstrap"):
        raise SpecificationError("--seed is for --placebo or --bootstrap. Add one, or drop it.")
    if arguments.bootstrap is not None and arguments.by:
        raise SpecificationError("--bootstrap cannot go with --by. Run it on one group's file.")
    if arguments.placebo is not None and (arguments.by or arguments.placebo < 1):
        raise SpecificationError("--placebo needs 1 or more samples, and cannot go with --by.")
    if arguments.save and ":" in (arguments.pricer or ""):
        raise SpecificationError(
            "A fit with your own function as its pricer cannot be saved, since a saved file runs "
            "no code. Leave out --save."
        )


def _wants_table(arguments: argparse.Namespace) -> bool:
    """Whether to give the journal's table. Raises if that would lose what another flag asks for."""
    asked = [as_flag(name) for name in given(arguments, "table", "caption", "label")]
    if asked and arguments.model not in _JOURNAL_MODELS:
        raise SpecificationError(
            f"--model {arguments.model} has no journal's table. Leave out {asked[0]}, or use "
            f"--model {' or '.join(_JOURNAL_MODELS)}."
        )
    if asked and (others := list(given(arguments, "by", "bootstrap", "placebo"))):
        raise SpecificationError(f"{asked[0]} cannot go with {as_flag(others[0])}. Drop one.")
    return bool(asked)


def _fitting(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``fit``."""
    fitting, covariance = given(arguments, "maxiter", "cov_type"), given(arguments, *_COVARIANCE)
    if covariance:
        by_lags = "driscoll_kraay" if arguments.model == "panel" else "HAC"
        implied = by_lags if "maxlags" in covariance and "groups" not in covariance else "cluster"
        fitting = {"cov_type": implied, "cov_kwds": covariance} | fitting
    return fitting


def _fit(arguments: argparse.Namespace) -> None:
    kind = model_class(arguments.model)
    _refuse_needless(arguments, kind)
    journal = _wants_table(arguments)
    options = {k: None if v == "none" else v for k, v in given(arguments, *_STRUCTURE).items()}
    options |= pricer_options(arguments) | sample_options(arguments) | given(arguments, "weights")
    if _ran_by_group(arguments, arguments.model, options | _fitting(arguments)):
        return
    model = kind(arguments.files, **options)
    with _collect_warnings():  # the output lists the fit's problems
        results = model.fit(**_fitting(arguments))
    if arguments.save:
        results.save(arguments.save)
    heads, more = given(arguments, "caption", "label"), {}
    summary = results.table(**heads) if journal else results.summary()
    if arguments.placebo:
        placebo = results.placebo(arguments.placebo, **given(arguments, "seed"))
        tests = placebo.rates.drop("cells").dropna().items()
        rates = "".join(f"; {rate:.1%} of the tests of {name}" for name, rate in tests)
        summary.notes.append(
            f"False findings at the {100 * placebo.alpha:g}% level, in {placebo.samples:,} placebo "
            f"samples: {placebo.rate:.1%} of cells{rates}. {placebo.summary().notes[0]}"
        )
        more["placebo"] = {name: getattr(placebo, name) for name in ("samples", "alpha", "rates")}
    if arguments.bootstrap is not None:
        drawn = results.bootstrap(arguments.bootstrap, **given(arguments, "seed"))
        summary += drawn.summary()
        limits = drawn.conf_int().set_axis(["lower", "upper"], axis=1)
        more["bootstrap"] = limits.assign(params=drawn.params, bias=drawn.bias, bse=drawn.bse)
    show(arguments, summary, lambda: _figures(arguments.model, results) | more)


def _figures(model: str, results: Any) -> dict[str, Any]:
    names = _PANEL_FIGURES if model == "panel" else _FIGURES
    found: dict[str, Any] = {"model": model} | {name: getattr(results, name) for name in names}
    found |= {name: getattr(results, name)() for name in _TABLES if hasattr(results, name)}
    if hasattr(results, "knots"):
        found["knots"] = results.knots
    if hasattr(results, "mispricing"):
        with suppress(SpecificationError):  # the model has no such effects
            found["mispricing"] = results.mispricing()
    if model == "panel":
        found["volatility"], found["tests"] = results.volatility.reset_index(), {}
        for across in get_args(Across):
            with suppress(BSBiasError):  # the sample has nothing to compare that way
                found["tests"][across] = {"pvalue": results.test_constant_volatility(across).pvalue}
    return found


def _test(arguments: argparse.Namespace) -> None:
    from bsbias import constant_volatility_test

    options = (
        sample_options(arguments) | given(arguments, "across", "seed") | pricer_options(arguments)
    )
    if _ran_by_group(arguments, "constant_volatility", options):
        return
    result: Any = constant_volatility_test(arguments.files, **options)
    tests = result if arguments.across == "all" else {arguments.across: result}
    figures = {
        key: {name: getattr(test, name) for name in _TEST_FIGURES} for key, test in tests.items()
    }
    show(arguments, result.summary(), lambda: figures)
