"""Every p-value and sentence of findings that bsbias prints, run where it should find nothing.

Prints, for each family of claims, the highest share of false findings at the 5% level over its
claims and designs, and the same for the classical tests that are shown beside them.
"""

import argparse
import warnings

import long_run
import null_comparison
import null_factors
import null_models
import null_panel
import null_studies
import pandas as pd
import placebo
from joblib import Parallel, delayed
from timing import verdict

import bsbias

# Each has rates(samples), and may have power(samples).
MODULES = [long_run, null_comparison, null_factors, null_panel, placebo]


def _quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore", category=bsbias.exceptions.BSBiasWarning):
        return function(*arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--csv", help="a file for the rate of each claim in each design")
    arguments = parser.parse_args()
    samples = arguments.samples
    powers = [module.power for module in (*MODULES, null_studies) if hasattr(module, "power")]
    work = [(power, samples // 4) for power in powers]
    work += [(module.rates, samples) for module in MODULES]
    work += [(null_studies.rates, samples, [study]) for study in null_studies.NULLS]
    work += [(null_models.rates, samples, [design]) for design in null_models.DESIGNS]
    tables = Parallel(-1, verbose=10)(delayed(_quietly)(*task) for task in work)
    power, table = pd.concat(tables[: len(powers)]), pd.concat(tables[len(powers) :])
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)
    table["family"] = table["claim"].str.split(":").str[0]
    valid, classical = (
        table[table["classical"] == kind].groupby("family") for kind in (False, True)
    )
    columns = {
        "claims": valid["claim"].nunique(),
        "designs": valid["design"].nunique(),
        "median": 100 * valid["rate"].median(),
        "highest": 100 * valid["rate"].max(),
        "classical": 100 * classical["rate"].max(),
    }
    print(pd.DataFrame(columns).round(1).to_string(na_rep=""))
    print(f"\nTrue effects that are found\n{power.to_string(index=False)}\n")
    verdict("Most false findings by a valid test, %", columns["highest"].max(), at_most=8)


if __name__ == "__main__":
    main()
