"""``bsbias predict`` and ``bsbias backtest``."""

from __future__ import annotations

import argparse
from typing import Any

from bsbias.cli._options import add_command, given, sample_options
from bsbias.cli._output import add_output_arguments, show, show_table
from bsbias.cli._pricer import add_pricer_arguments, pricer_options
from bsbias.cli._reading import add_reading_arguments, reading_options
from bsbias.exceptions import SpecificationError
from bsbias.studies.forecasting import NAMES

_SHOWN = ("underlying", "contract", "time", "expiry", "maturity", "kind", "strike", "spot", "price")


def add_commands(commands: Any) -> None:
    words = "forecast new quotes from a saved fit, as CSV"
    predict = commands.add_parser("predict", help=words, description=words)
    predict.set_defaults(run=_predict)
    predict.add_argument("fit", metavar="FIT", help="a file from bsbias fit --save")
    add_reading_arguments(predict)
    kind = predict.add_mutually_exclusive_group()
    kind.add_argument(
        "--structural", action="store_true", help="the model's price, with no past error"
    )
    kind.add_argument("--one-step", action="store_true", help="take in prices as they are observed")
    predict.add_argument(
        "--unseen", choices=["raise", "nan"], default="raise", help="for classes that the fit lacks"
    )
    predict.add_argument("--alpha", type=float, default=0.05, help="the intervals' level (0.05)")
    add_output_arguments(predict)
    predict.set_defaults(formats=(".csv", ".json"))

    words = "compare forecasts of each contract's next quote"
    backtest = add_command(commands, "backtest", _backtest, words, lag=False)
    backtest.add_argument(
        "--model",
        dest="models",
        action="append",
        choices=NAMES,
        help="may be repeated (default: those up to panel)",
    )
    backtest.add_argument("--split", type=float, help="share of time before the forecasts (0.5)")
    backtest.add_argument("--steps", type=int, help="how many times to fit (5)")
    backtest.add_argument("--window", choices=["expanding", "rolling"], help="default: expanding")
    add_pricer_arguments(backtest)
    add_output_arguments(backtest)


def _predict(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from bsbias import load
    from bsbias.models.base._new_rows import new_rows
    from bsbias.models.base._results import Results, fit_of

    results = load(arguments.fit)
    if not isinstance(results, Results):
        raise SpecificationError(
            f"{arguments.fit} holds fitted surfaces. Price new quotes from them with "
            "bsbias marks FIT FILE."
        )
    reading = reading_options(arguments)
    spec, seen = fit_of(results).spec, results._seen  # noqa: SLF001
    new = new_rows(spec, seen, arguments.files, reading, priced=arguments.one_step)
    options = {"ar": not arguments.structural, **given(arguments, "one_step", "unseen")}
    table = results.get_prediction(new, **options).summary_frame(arguments.alpha)
    show_table(arguments, pd.concat([new.frame.filter(_SHOWN), table], axis=1))


def _backtest(arguments: argparse.Namespace) -> None:
    from bsbias import backtest

    options = sample_options(arguments) | given(arguments, "models", "split", "steps", "window")
    test = backtest(arguments.files, **options, **pricer_options(arguments))
    summary = test.summary()

    def figures() -> dict[str, Any]:
        tables = {"losses": test.losses(), "losses_by_cell": test.losses("cell")}
        tables["diebold_mariano"] = test.diebold_mariano()
        tables["against_rule"] = test.diebold_mariano(test.rule)
        return tables | {
            "rule": test.rule,
            "fallbacks": test.fallbacks,
            "sample": test.sample,
            "notes": summary.notes,
        }

    show(arguments, summary, figures)
