"""A short paper's tables and figures, from one download.

It reads chain.csv, or else simulates a chain. Compile paper.tex with pdflatex.
"""

from pathlib import Path

import bsbias

source, event = Path("chain.csv"), "2019-05-13"
if not source.exists():
    print("There is no chain.csv here, so these prices are simulated.")
    source, event = bsbias.simulate_chain(days=30, model="heston", spread=0.04), "2024-01-24"
quotes = bsbias.read_quotes(source, min_days=7, max_days=400, min_moneyness=0.8, max_moneyness=1.3)

panel = bsbias.PanelBSModel(quotes, cells="days").fit()
race = bsbias.compare_models(quotes)
surface = race.fits["flexible"]
formulas = ["skew ~ 1", "skew ~ level", f"skew ~ level + after('{event}')"]
tables = {
    "sample": bsbias.describe(quotes, cells="days").table(label="tab:sample"),
    "mispricing": panel.table(label="tab:mispricing"),
    "skew": bsbias.regression_table(map(surface.regress, formulas), caption="The 30-day skew"),
    "models": race.table(label="tab:models"),
}
for name, table in tables.items():
    table.save(f"{name}.tex")
    print(table)
surface.event_study(event, window=(-2, 4)).plot().savefig("event.pdf")

start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
figure = r"\begin{figure}\includegraphics[width=\linewidth]{event}\caption{An event}\end{figure}"
inputs = [rf"\input{{{name}}}" for name in tables]
Path("paper.tex").write_text("\n".join([start, *inputs, figure, r"\end{document}"]))
