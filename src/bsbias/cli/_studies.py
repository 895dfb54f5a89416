"""A command for each of the papers' studies of option prices."""

from __future__ import annotations

import argparse
from typing import Any

import bsbias
from bsbias._options._declare import declared
from bsbias._options._pricing import PricerOptions
from bsbias._options._robust import StructureOptions
from bsbias._options._sample import SampleOptions
from bsbias._options._studies import CostOptions, EstimateOptions, ValuationOptions, WarrantOptions
from bsbias._options._surface import FAMILY_NAMES, SurfaceStructure
from bsbias.cli._options import add_command, add_group_arguments, given, sample_options
from bsbias.cli._output import add_output_arguments, check_output_name, show_table
from bsbias.cli._reading import add_flags
from bsbias.cli._studies_options import (
    add_history_source,
    add_quote_command,
    chosen,
    history_settings,
    quote_options,
    show_study,
    volatility_of,
)
from bsbias.exceptions import SpecificationError
from bsbias.models import MODELS


def add_commands(commands: Any) -> None:
    _add_sriplungs(commands)
    words = "regress market prices on model prices"
    market = add_quote_command(commands, "market", _market, words)
    add_flags(market, declared(ValuationOptions) | declared(PricerOptions))
    market.add_argument(
        "--each-contract", action="store_true", help="give each contract's regression, as CSV"
    )

    hedge = add_quote_command(
        commands, "hedge", _hedge, "count the gains of hedged bets on the model"
    )
    add_flags(hedge, declared(ValuationOptions) | declared(CostOptions) | declared(PricerOptions))
    against = "trade against this family's surface for each period, fitted without the quote"
    hedge.add_argument("--surface", choices=FAMILY_NAMES, help=against)

    words = "test for the errors that an estimated variance causes"
    bias = add_quote_command(commands, "estimation-bias", _estimation_bias, words)
    estimates = {"volatility": declared(ValuationOptions)["volatility"]}
    add_flags(bias, estimates | declared(EstimateOptions) | declared(PricerOptions))
    for parser in (market, hedge, bias):
        add_history_source(parser)

    words = "test Black-Scholes on warrants, and compare it with CEV"
    warrants = add_quote_command(commands, "warrants", _warrants, words)
    add_flags(warrants, declared(WarrantOptions))
    warrants.add_argument(
        "--split-by", metavar="COLUMN", help="give the moneyness slope in each group, as CSV"
    )
    for parser in (market, hedge, bias, warrants):
        add_output_arguments(parser)


def _add_sriplungs(commands: Any) -> None:
    structure, pricer = declared(StructureOptions), declared(PricerOptions)
    shared = {"stationary": structure["stationary"], "weights": declared(SampleOptions)["weights"]}
    words = "test the robust model against its simpler forms"
    specifications = add_command(commands, "specifications", _specifications, words)
    add_flags(specifications, shared | pricer)

    words = "measure mispricing in the older ways, beside the robust model"
    conventional = add_command(commands, "conventional", _conventional, words)
    add_flags(conventional, structure | shared | pricer)

    words = "predict each cell's last rows from the rest"
    holdout = add_command(commands, "holdout", _holdout, words, lag=False)
    holdout.add_argument("--last", metavar="N", type=int, help="rows kept back from each cell (5)")
    add_flags(holdout, shared)

    words = "fit a model or run a test on each stock, month or other group, as CSV"
    groups = add_command(commands, "groups", _groups, words)
    tasks = [*MODELS, "surface", "constant_volatility", "holdout"]
    groups.add_argument("--model", choices=tasks, help="default: robust")
    groups.add_argument("--family", choices=FAMILY_NAMES, help="the surface's (default: flexible)")
    days = "the maturity of the surface's factors (default: 30)"
    groups.add_argument("--days", type=float, help=days)
    groups.add_argument(
        "--cov-type", metavar="NAME", help="the covariance, such as in_sample or HAC"
    )
    surface = {name: declared(SurfaceStructure)[name] for name in ("loss", "span")}
    add_flags(groups, structure | shared | pricer | surface)
    add_group_arguments(groups)
    for parser in (specifications, conventional, holdout, groups):
        add_output_arguments(parser)


def _fitting(arguments: argparse.Namespace) -> dict[str, Any]:
    structure = given(arguments, *declared(StructureOptions))
    options = {name: None if value == "none" else value for name, value in structure.items()}
    return (
        options | sample_options(arguments) | given(arguments, "weights", *declared(PricerOptions))
    )


def _specifications(arguments: argparse.Namespace) -> None:
    study = bsbias.compare_specifications(arguments.files, **_fitting(arguments))
    show_study(arguments, study, "table", "tests")


def _conventional(arguments: argparse.Namespace) -> None:
    study = bsbias.conventional_approaches(arguments.files, **_fitting(arguments))
    show_study(arguments, study, "table", "regressions")


def _holdout(arguments: argparse.Namespace) -> None:
    study = bsbias.holdout(arguments.files, **_fitting(arguments), **given(arguments, "last"))
    show_study(arguments, study, "nobs", "volatility", "sse", "predictions")


def _groups(arguments: argparse.Namespace) -> None:
    if not arguments.by:
        raise SpecificationError("Say what the groups are, such as --by underlying or --by month.")
    running = given(arguments, "by", "model", "n_jobs", "checkpoint")
    running |= given(arguments, "family", "days", "loss", "span", "cov_type")
    table = bsbias.fit_groups(arguments.files, **running, **_fitting(arguments))
    show_table(arguments, table)
    if table["error"].notna().all():
        raise SpecificationError("Every group failed.")


def _valuing(arguments: argparse.Namespace, *sets: type) -> dict[str, Any]:
    options = quote_options(arguments) | chosen(arguments, PricerOptions, *sets)
    return options | {"volatility": volatility_of(arguments)}


def _market(arguments: argparse.Namespace) -> None:
    study = bsbias.market_on_model(arguments.files, **_valuing(arguments, ValuationOptions))
    if arguments.each_contract:
        _show_rows(arguments, study.by_contract())
    else:
        tables = "coefficients", "staleness", "fit_statistics", "errors"
        show_study(arguments, study, *tables, "robust_pvalue", "sample")


def _hedge(arguments: argparse.Namespace) -> None:
    options = _valuing(arguments, ValuationOptions, CostOptions)
    study = bsbias.hedged_returns(arguments.files, surface=arguments.surface, **options)
    more = ["beyond_spread"] * bool(arguments.surface)
    show_study(arguments, study, "returns", "by_side", "fresh", *more, "sample")


def _estimation_bias(arguments: argparse.Namespace) -> None:
    options = _valuing(arguments, EstimateOptions)
    if options["volatility"] is None:
        raise SpecificationError(
            "This test needs estimates from past returns. Give --history FILE, or name a column "
            "of them with --volatility."
        )
    if arguments.history and arguments.estimator in (None, "close"):
        options.setdefault("df", history_settings(arguments)["window"] - 1)
    study = bsbias.estimation_bias_test(arguments.files, **options)
    show_study(arguments, study, "classes", "robust_pvalue", "sample")


def _warrants(arguments: argparse.Namespace) -> None:
    options = quote_options(arguments) | chosen(arguments, WarrantOptions)
    study = bsbias.warrant_bias(arguments.files, **options)
    if arguments.split_by:
        _show_rows(arguments, study.split(arguments.split_by))
    else:
        tables = "responses", "coefficients", "quarterly", "forecast_errors", "forecast_tests"
        show_study(arguments, study, "findings", *tables, "regressions", "sample")


def _show_rows(arguments: argparse.Namespace, table: Any) -> None:
    check_output_name(argparse.Namespace(output=arguments.output, formats=(".csv", ".json")))
    show_table(arguments, table.reset_index())
