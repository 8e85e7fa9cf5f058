"""Puts the tables between the page's markers, and the plots beside it. Its prose stays."""

import re

import matplotlib.pyplot as plt
import numpy as np

from changes import Change
from tables import TABLES, column, select

STYLE = {"svg.fonttype": "none", "svg.hashsalt": "pfmt", "font.family": "sans-serif"}
BUDGET_NAMES = {"sparse": "Flips", "structured": "Channels", "continuous": "255ths of the range"}
CURVES = {
    "undefended": ("Undefended", "o-"),
    "memory": ("In memory, with KCR and ARI", "x--"),
    "replayed_bare": ("Replayed, KCR alone", "s-"),
    "stored": ("Stored bytes, where they load", "^-"),
}


def plot_asr(plan, records):
    figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True, layout="constrained")
    for panel, (family, budgets) in zip(panels, plan.budgets, strict=True):
        changes = (Change(family, "standard", budget) for budget in budgets)
        trials = [select(records, "grid", subject=plan.main.name, change=one) for one in changes]
        for setting, (label, style) in CURVES.items():
            rates = [
                [each.asr for each in column(some, setting) if each.asr is not None]
                for some in trials
            ]
            means = [100 * np.mean(some) if some else np.nan for some in rates]
            panel.plot([*map(str, budgets)], means, style, label=label)
        panel.set(title=family.capitalize(), xlabel=BUDGET_NAMES[family], ylim=(-4, 100))
    panels[0].set_ylabel("ASR, %")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def plot_repair(_, records):
    figure, (flips, holes) = plt.subplots(1, 2, figsize=(9, 3.3), sharey=True, layout="constrained")
    for record, style in zip(select(records, "curve"), ("o-", "s--", "^:"), strict=True):
        label, levels = f"{record['tool']} (size {record['size']:.2f})", record["levels"]
        flips.semilogx(levels["flips"], 100 * record["flips"], style, label=label)
        holes.plot(100 * np.array(levels["hole"]), 100 * record["hole"], style)
    flips.set(xlabel="Bit error rate", ylabel="Repaired, %")
    holes.set(xlabel="Hole, % of all stored bytes")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def markdown(rows):
    heading, *body = [[*map(str, row)] for row in rows]
    lines = ["| " + " | ".join(row) + " |" for row in (heading, *body)]
    return "\n".join([lines[0], "|---" * len(heading) + "|", *lines[1:]])


def write_page(path, plan, records):
    text = path.read_text()
    for table in TABLES:
        start = f"<!-- {table.__name__} -->\n"
        filled = f"{start}{markdown(table(plan, records))}\n"
        text, count = re.subn(re.escape(start) + r"(\|.*\n)*", lambda _, new=filled: new, text)
        assert count == 1, f"{path} has no place for the table {table.__name__}"
    path.with_suffix("").mkdir(exist_ok=True)
    with plt.rc_context(STYLE):
        for name, plot in ("asr", plot_asr), ("repair", plot_repair):
            figure = plot(plan, records)
            figure.savefig(
                path.with_suffix("") / f"{name}.svg", metadata={"Date": None, "Creator": None}
            )
            plt.close(figure)
    path.write_text(text)
