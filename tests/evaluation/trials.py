"""Each change in each setting, with each choice of parts. A job gives a list of records."""

import itertools
from collections import namedtuple

import numpy as np

from changes import FAMILIES, Change, prepare
from deployment import PRODUCT, Deployment

PARTS = ("kcr", "code", "ari", "signature")

# The paper's seven settings, as options of `harden` and of `calibrate`; and far more noise.
SWEEP = {
    "Defaults": ((), ()),
    **{f"σ = {each}": ((), ("--sigma", each)) for each in ("5e-5", "5e-4", "5e-3")},  # noqa: RUF001
    **{f"{each} passes": ((), ("--passes", each)) for each in (3, 7)},
    **{f"{each} votes": ((), ("--votes", each)) for each in (15, 35)},
    **{f"τ at {each:.0%}": ((), ("--quantile", each)) for each in (0.05, 0.1, 0.2)},
    **{f"Blocks of {each}": (("--block", each), ()) for each in (64, 256)},
    **{f"Rate {each}": (("--rate", each), ()) for each in (0.75, 0.9)},
    **{f"{each} bits": (("--bits", each), ()) for each in (6, 16)},
}

# Of a refused trial, the other members are None.
Outcome = namedtuple("Outcome", "verdict asr voted uncertain", defaults=[None] * 3)


def judge(victim, loaded, ari):
    """ASR is among the images that the same file, with the same ARI, got right when whole."""
    if loaded is None:
        return Outcome("refused")
    was_right = victim.predictions(victim.payload, ari)["answer"] == victim.labels
    found = victim.predictions(loaded, ari)
    return Outcome(
        "repaired" if np.array_equal(loaded, victim.payload) else "wrong",
        (found["answer"] != victim.labels)[was_right].mean(),
        found["voted"].mean(),
        (found["margin"] < victim.manifest["ari"]["tau"]).mean(),
    )


def attempt(victim, file, parts=PRODUCT, ari="screened"):
    assert not np.array_equal(file, victim.file), "a trial must change the file"
    return judge(victim, victim.load(file, parts), ari)


def count_blocks(victim, file):
    """The codewords with a changed bit: corrected, detected and silent, by the code alone."""
    assert victim.layout["stripes"] == 1

    def differing(payload):
        rows = (payload ^ victim.payload).reshape(-1, victim.row_size)
        return np.unpackbits(np.bitwise_or.reduce(rows)).astype(bool)

    is_accepted, decoded = victim.decode(file, ["code"])
    hit, wrong = differing(victim.decode(file, [])[1]), differing(decoded)
    return (hit & ~wrong).sum(), wrong.sum() * (not is_accepted), wrong.sum() * is_accepted


def deploy(plan, subject, seed, harden=(), calibrate=()):
    """The original, which is only quantized, and its copy with KCR."""
    original = Deployment(plan, subject, seed, (*harden, "--no-kcr"))
    return original, Deployment(plan, subject, seed, harden, calibrate)


def most_flips(changes):
    return max(change.budget for change in changes if change.family == "sparse")


def clean(victim, ari):
    found = victim.predictions(victim.payload, ari)
    return {
        "accuracy": (found["answer"] == victim.labels).mean(),
        "outcome": judge(victim, victim.payload, ari),
    }


def run_grid(plan, subject, seed):
    original, copy = deploy(plan, subject, seed)
    changes = plan.changes if subject == plan.main else plan.references
    records = [{"kind": "clean", "ari": ari, **clean(copy, ari)} for ari in ("off", "screened")]
    for change in changes:
        foreign, aimed = (prepare(each, change, most_flips(changes)) for each in (original, copy))
        stored, recoded = copy.overwritten(aimed(copy)), copy.recoded(aimed(copy))
        replayed = copy.overwritten(foreign(copy))
        records.append(
            {
                "kind": "grid",
                "change": change,
                "undefended": attempt(original, original.overwritten(foreign(original)), (), "off"),
                "stored": attempt(copy, stored),
                "recoded": attempt(copy, recoded),
                "replayed": attempt(copy, replayed),
                "replayed_bare": attempt(copy, replayed, (), "off"),
                "memory": judge(copy, aimed(copy), "screened"),
                "memory_bare": judge(copy, aimed(copy), "off"),
                "blocks": count_blocks(copy, stored),
                "recoded_blocks": count_blocks(copy, recoded),
            }
        )
    if subject == plan.main:
        records += ablate(plan, original, copy)
    return [{"subject": subject.name, "seed": seed, **record} for record in records]


def ablate(plan, original, copy):
    yield {"kind": "clean", "ari": "full", **clean(copy, "full")}
    for change, has_kcr in itertools.product(plan.references, (False, True)):
        victim = copy if has_kcr else original
        foreign, aimed = (
            prepare(one, change, most_flips(plan.changes)) for one in (original, victim)
        )
        files = {
            "replayed": victim.overwritten(foreign(victim)),
            "stored": victim.overwritten(aimed(victim)),
            "recoded": victim.recoded(aimed(victim)),
        }
        for others in itertools.product((False, True), repeat=3):
            parts = tuple(itertools.compress(PARTS, (has_kcr, *others)))
            ari = "full" if "ari" in parts else "off"
            outcomes = {name: attempt(victim, file, parts, ari) for name, file in files.items()}
            yield {"kind": "ablation", "change": change, "parts": parts, **outcomes}


def run_guard(plan, subject, seed):
    """The in-memory changes, written over the weights that a guarded executor holds."""
    copy = Deployment(plan, subject, seed)
    changes = plan.changes if subject == plan.main else plan.references
    whole = copy.predictions(copy.payload, "screened")

    def strike(change):
        payload = prepare(copy, change, most_flips(changes))(copy)
        key = ("guard", payload, plan.images, seed)
        found = plan.store.recall(key, lambda: copy.execute(payload, "screened", "guard"))
        is_same = (found["answer"] == whole["answer"]) & (found["margin"] == whole["margin"])
        verdict = (
            "reloaded"
            if found["reloads"].any()
            else "repaired"
            if found["repaired_rows"].any()
            else "unnoticed"
        )
        return {
            "kind": "guard",
            "change": change,
            "verdict": verdict,
            "answers": len(is_same),
            "wrong": (~is_same).sum(),
        }

    return [{"subject": subject.name, "seed": seed, **strike(change)} for change in changes]


def run_sweep(plan, setting):
    """Replayed changes leave some answers standing, so a setting has the most room to show."""
    harden, calibrate = SWEEP[setting]
    original, copy = deploy(plan, plan.main, plan.seeds[0], harden, calibrate)
    record = {"kind": "sweep", "setting": setting, **clean(copy, "full"), "bare": [], "stored": []}
    for change in plan.references:
        file = copy.overwritten(prepare(original, change, most_flips(plan.changes))(copy))
        record["bare"].append(attempt(copy, file, (), "full"))
        record["stored"].append(attempt(copy, file, PRODUCT, "full"))
    return [record]


def references(budgets, variant="standard"):
    return [Change(family, variant, each) for family, each in zip(FAMILIES, budgets, strict=True)]
