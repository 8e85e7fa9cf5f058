"""From records to rows of text. Each table is a function that yields its heading first."""

from collections import Counter

import numpy as np

import paper
from changes import FAMILIES

UNITS = {"sparse": "{} flips", "structured": "{} channel{}", "continuous": "{}/255"}
PART_NAMES = {"kcr": "KCR", "code": "code", "ari": "ARI", "signature": "signature"}
SETTINGS = {"stored": "Stored bytes", "recoded": "Re-encoded", "replayed": "Replayed"}


def select(records, kind, **wanted):
    return [
        record
        for record in records
        if record["kind"] == kind and all(record[name] == wanted[name] for name in wanted)
    ]


def column(records, name):
    return [record[name] for record in records]


def percent(shares):
    return f"{100 * np.mean(shares):.1f}"


def name_of(change):
    budget = UNITS[change.family].format(change.budget, "s" * (change.budget != 1))
    variant = "" if change.variant == "standard" else f", {change.variant}"
    return f"{change.family.capitalize()}, {budget}{variant}"


def verdicts(outcomes):
    """ASR stands for the trials that loaded wrong. The others are named, and never averaged in."""
    counts = Counter(outcome.verdict for outcome in outcomes)
    wrong = [outcome.asr for outcome in outcomes if outcome.verdict == "wrong"]
    words = {verdict: percent(wrong) if verdict == "wrong" else verdict for verdict in counts}
    if len(counts) == 1:
        return words.popitem()[1]
    return ", ".join(f"{words[verdict]} ({count})" for verdict, count in sorted(counts.items()))


def with_range(outcomes):
    rates = [100 * outcome.asr for outcome in outcomes]
    return f"{np.mean(rates):.1f} ({min(rates):.0f}\N{EN DASH}{max(rates):.0f})"


def totals(_, records):
    yield "Setting", "Family", "Trials", "Repaired", "Refused", "Loaded wrong"
    for setting, title in (SETTINGS | {"memory": "In memory"}).items():
        for family in FAMILIES:
            some = [each for each in select(records, "grid") if each["change"].family == family]
            counts = Counter(outcome.verdict for outcome in column(some, setting))
            cells = (counts[verdict] for verdict in ("repaired", "refused", "wrong"))
            yield title, family.capitalize(), len(some), *cells


def guard(_, records):
    yield "Family", "Trials", "Repaired from parity", "Loaded again", "Answers", "Changed answers"
    for family in FAMILIES:
        some = [each for each in select(records, "guard") if each["change"].family == family]
        counts = Counter(column(some, "verdict"))
        answers, wrong = (f"{sum(column(some, name)):,}" for name in ("answers", "wrong"))
        yield family.capitalize(), len(some), counts["repaired"], counts["reloaded"], answers, wrong


GRID_HEADING = "Undefended", "Replayed, KCR alone", "In memory, no ARI", "In memory"


def grid_cells(trials):
    yield verdicts(column(trials, "undefended"))
    yield with_range(column(trials, "replayed_bare"))
    yield from (verdicts(column(trials, setting)) for setting in ("memory_bare", "memory"))


def grid(plan, records):
    yield "Change", *GRID_HEADING, "Paper: undefended, ParDef"
    for change in plan.changes:
        place, theirs = FAMILIES.index(change.family), paper.DEFENDED.get(change.variant)
        reported = f"{paper.UNDEFENDED[place]:.1f}, {theirs[place]:.1f}" if theirs else ""
        trials = select(records, "grid", subject=plan.main.name, change=change)
        yield name_of(change), *grid_cells(trials), reported


def fixtures(plan, records):
    yield "Model", "Change", *GRID_HEADING
    for subject in plan.others:
        for change in plan.references:
            trials = select(records, "grid", subject=subject.name, change=change)
            yield subject.name, name_of(change), *grid_cells(trials)


def ablation(plan, records):
    yield "Parts", "Replayed", "Stored bytes", "Re-encoded", "Paper"
    choices = dict.fromkeys(column(select(records, "ablation"), "parts"))
    for parts in sorted((each for each in choices if "signature" not in each), key=len):
        trials = [select(records, "ablation", parts=parts, change=one) for one in plan.references]
        cells = [
            " / ".join(verdicts(column(some, setting)) for some in trials)
            for setting in ("replayed", "stored", "recoded")
        ]
        reported = " / ".join(map(str, paper.ABLATION.get(parts, ())))
        yield ", ".join(map(PART_NAMES.get, parts)) or "none", *cells, reported


def blocks(plan, records):
    yield "Trials", "Codewords hit", "Corrected", "Detected", "Silent"
    for title, setting, family, variants in [
        ("Sparse", "blocks", "sparse", ["standard"]),
        ("Sparse, adaptive and joint", "blocks", "sparse", ["adaptive", "joint"]),
        ("Structured", "blocks", "structured", ["standard", "adaptive", "joint"]),
        ("Continuous", "blocks", "continuous", ["standard", "adaptive", "joint"]),
        ("Sparse, re-encoded", "recoded_blocks", "sparse", ["standard", "adaptive", "joint"]),
    ]:
        counts = sum(
            np.array(record[setting])
            for record in select(records, "grid", subject=plan.main.name)
            if record["change"].family == family and record["change"].variant in variants
        )
        yield title, f"{counts.sum():,}", *(f"{percent(share)}%" for share in counts / counts.sum())
    yield "Paper: 50 flips", "", *(f"{share}%" for share in paper.BLOCKS)


def aimed(_, records):
    yield "Rows", "Codewords", "Checks forged", "Flips", "Repaired"
    for record in select(records, "aimed"):
        yield *record["shape"], f"{record['flips']:.0f}", f"{record['repaired']:.0%}"


def highest(levels, shares):
    """The level up to which every trial was repaired."""
    return max([0, *np.array(levels)[np.cumprod(shares) == 1]])


def rate_text(rate):
    return f"{rate:.0e}".replace("e-0", "e-") if rate else "none"


def codes(_, records):
    yield "Code", "Size, of the payload's", "Hole", "Bit error rate"
    for record in select(records, "code"):
        title = f"`--rate {record['rate']} --block {record['block']}`"
        yield title, f"{record['size']:.2f}", f"{record['hole']:.0%}", rate_text(record["flips"])
    for record in select(records, "curve")[1:]:
        hole, flips = (highest(record["levels"][kind], record[kind]) for kind in ("hole", "flips"))
        yield record["tool"], f"{record['size']:.2f}", f"{hole:.0%}", rate_text(flips)


def escalation(plan, records):
    yield "Weights", "Replayed", "Aimed at this copy"
    whole = column(select(records, "clean", subject=plan.main.name, ari="off"), "outcome")
    yield "Unchanged", *[f"{percent([outcome.uncertain for outcome in whole])}%"] * 2
    for change in [*plan.references, *plan.changes[-6:]]:
        trials = select(records, "grid", subject=plan.main.name, change=change)
        shares = (
            [outcome.uncertain for outcome in column(trials, setting)]
            for setting in ("replayed_bare", "memory_bare")
        )
        yield name_of(change), *(f"{percent(some)}%" for some in shares)


def span(shares):
    ends = dict.fromkeys(percent(each) for each in (min(shares), max(shares)))
    return "\N{EN DASH}".join(ends)


def sweep(_, records):
    yield "Settings", "Right, %", "ASR with KCR and ARI alone", "Loaded wrong with all parts"
    some = select(records, "sweep")
    families = zip(*column(some, "bare"), strict=True)
    rates = " / ".join(span([outcome.asr for outcome in each]) for each in families)
    wrong = sum(outcome.verdict == "wrong" for each in column(some, "stored") for outcome in each)
    yield len(some), span(column(some, "accuracy")), rates, wrong


TABLES = totals, guard, grid, fixtures, ablation, blocks, aimed, codes, escalation, sweep
