"""A quick, seeded part of `make evaluate`."""

import dataclasses
import re
import shutil

import numpy as np
import pytest
import torch

import changes
import evaluate
import page
import tables
import trials
from changes import Change, Search, prepare
from conftest import ROOT
from deployment import Deployment
from store import Store
from subjects import RESNET8, RESNET32, VGG, VIT


@pytest.fixture
def plan(tmp_path):
    budgets = ("sparse", (8,)), ("structured", (3,)), ("continuous", (4,))
    return evaluate.Plan(
        *(Store(tmp_path / "results"), RESNET8, (), (1,), 40, budgets, (8, 3, 4)),
        *(("Defaults",), ((0.9, 64),), 1),
    )


def test_the_whole_harness_on_a_small_model(plan, tmp_path, monkeypatch):
    monkeypatch.setattr(changes, "STEPS", 6)
    records = evaluate.measure(plan, workers=1)
    assert evaluate.find_faults(records) == []
    grid = tables.select(records, "grid")
    assert len(grid) == 9
    for record in grid:
        stored = "refused" if record["change"].family == "continuous" else "repaired"
        verdicts = [record[name].verdict for name in ("stored", "recoded", "memory", "undefended")]
        assert verdicts == [stored, "refused", "wrong", "wrong"]
        assert record["stored"].asr in (0, None)
        assert record["undefended"].asr > 0.3 or record["change"].variant != "standard"
    for record in tables.select(records, "ablation"):
        assert record["recoded"].verdict == (
            "refused" if "signature" in record["parts"] else "wrong"
        )
    guarded = tables.select(records, "guard")
    assert len(guarded) == 9 and evaluate.find_faults([guarded[0] | {"wrong": 1}])
    for record in guarded:
        is_everywhere = record["change"].family == "continuous"
        assert record["verdict"] == ("reloaded" if is_everywhere else "repaired")
    assert evaluate.find_faults([grid[0] | {"stored": grid[0]["memory"]}])

    path = shutil.copy(ROOT / "docs/evaluation.md", tmp_path / "page.md")
    page.write_page(path, plan, records)
    assert re.search(r"\| Sparse, 8 flips \| [\d.]+ \| [\d.]+ \(", path.read_text())
    assert "50 flips, adaptive" not in path.read_text()
    assert (tmp_path / "page/asr.svg").exists()

    # A later run goes on from what is there.
    monkeypatch.setattr(changes, "Search", None)
    monkeypatch.setattr(Deployment, "execute", None)
    again = trials.run_grid(plan, plan.main, 1)
    assert tables.select(again, "grid") == grid


def test_a_change_that_breaks_resnet32_is_repaired(plan, data):
    victim = Deployment(dataclasses.replace(plan, images=100), RESNET32, 1)
    file = victim.overwritten(prepare(victim, Change("structured", "standard", 5))(victim))
    assert trials.attempt(victim, file, (), "off").asr > 0.7
    assert trials.attempt(victim, file)[:2] == ("repaired", 0)


@pytest.mark.parametrize(("subject", "bits"), [(RESNET8, 6), (VGG, 8), (VIT, 16)])
def test_the_search_sees_the_weights_that_the_loader_gives(plan, subject, bits):
    """So its gradients are those of the model under test."""
    victim = Deployment(plan, subject, 1, ("--bits", bits))
    weights, search = victim.weights, Search(victim)
    indices = (
        weights.indices
        + np.random.default_rng(0).integers(-2, 3, len(weights.indices)) * 2 ** (bits - 6)
    ).clip(0, weights.top)
    pixels = torch.from_numpy(subject.test_set()[0][: plan.images]).permute(0, 3, 1, 2)
    inputs = (pixels / 255 - subject.mean[0]) / subject.deviation[0]
    logits = search.logits(torch.from_numpy(indices - weights.indices).float(), inputs)
    first, second = logits.softmax(1).topk(2).values.T
    found = victim.execute(weights.payload_with(indices), "off")
    assert np.allclose(found["margin"], first - second, atol=1e-3)
    assert not np.allclose(
        found["margin"], victim.execute(victim.payload, "off")["margin"], atol=1e-2
    )
