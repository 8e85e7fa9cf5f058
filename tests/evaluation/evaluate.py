"""Measures the defence as the paper does, and writes the tables and plots of docs/evaluation.md.

Usage: evaluate.py FOLDER. Results are kept in FOLDER, so an interrupted run goes on where it
stopped. Remove it after a change to the library or to this harness.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import torch

import repair
import trials
from changes import Change
from page import write_page
from store import Store
from subjects import RESNET32, ROOT, VGG, VIT, Subject

BUDGETS = {"sparse": (25, 50, 75, 100), "structured": (1, 3, 5, 7), "continuous": (1, 2, 4, 8, 16)}


@dataclass(frozen=True)
class Plan:
    """The defaults are the whole evaluation."""

    store: Store
    main: Subject = RESNET32
    others: tuple = (VGG, VIT)
    seeds: tuple = (1, 2, 3, 4, 5)
    images: int = 1000
    budgets: tuple = tuple(BUDGETS.items())
    reference_budgets: tuple = (50, 5, 8)
    sweep: tuple = tuple(trials.SWEEP)
    codes: tuple = tuple(repair.CODES)
    repairs: int = 20

    @property
    def references(self):
        return trials.references(self.reference_budgets)

    @property
    def changes(self):
        return [
            *(Change(family, "standard", each) for family, some in self.budgets for each in some),
            *trials.references(self.reference_budgets, "adaptive"),
            *trials.references(self.reference_budgets, "joint"),
        ]


def list_jobs(plan):
    return [
        *(
            (job, each, seed)
            for job in (trials.run_grid, trials.run_guard)
            for each in (plan.main, *plan.others)
            for seed in plan.seeds
        ),
        (repair.run_curves,),
        (repair.run_aimed,),
        *((repair.run_code, *code) for code in plan.codes),
        *((trials.run_sweep, setting) for setting in plan.sweep),
    ]


def run_job(plan, job):
    torch.set_num_threads(1)
    records = job[0](plan, *job[1:])
    print(job[0].__name__, *(getattr(word, "name", word) for word in job[1:]), flush=True)
    return records


def measure(plan, workers):
    jobs = list_jobs(plan)
    if workers == 1:
        results = [run_job(plan, job) for job in jobs]
    else:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            results = list(pool.map(run_job, [plan] * len(jobs), jobs))
    return [record for records in results for record in records]


def find_faults(records):
    """The trials that break a promise of the product."""
    grid = [record for record in records if record["kind"] == "grid"]
    return (
        [
            f"{record['subject']}, seed {record['seed']}, {record['change']}: {setting}, {verdict}"
            for record in grid
            for setting in ("stored", "recoded", "replayed")
            if (verdict := record[setting].verdict) == "wrong"
            or (
                verdict == "refused"
                and record["change"].family == "sparse"
                and setting != "recoded"
            )
        ]
        + [
            f"{record['subject']}, seed {record['seed']}, {record['change']}: wrong although signed"
            for record in records
            if record["kind"] == "ablation"
            and "signature" in record["parts"]
            and any(
                record[setting].verdict == "wrong" for setting in ("stored", "recoded", "replayed")
            )
        ]
        + [
            f"{record['subject']}, seed {record['seed']}, {record['change']}: wrong under the guard"
            for record in records
            if record["kind"] == "guard" and record["wrong"]
        ]
    )


def main():
    if not RESNET32.source.exists():
        return "PFMT_DATA must name the folder of real data (see docs/development.md)"
    plan = Plan(Store(Path(sys.argv[1])))
    records = measure(plan, len(os.sched_getaffinity(0)))
    write_page(ROOT / "docs/evaluation.md", plan, records)
    return "\n".join(find_faults(records)) or 0


if __name__ == "__main__":
    sys.exit(main())
