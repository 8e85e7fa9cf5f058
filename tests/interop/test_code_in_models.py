"""Which pickles, templates and configs pass an audit. Nothing here is ever loaded or rendered."""

import enum
import functools
import importlib.util
import json
import pickle
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
import torch
import torchvision
import transformers
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score, get_scorer, make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.utils import all_estimators

from model_files import Calls, classifier, network
from test_formats import errors


def test_every_estimator_of_scikit_learn(pfmt):
    features = np.random.default_rng(0).random((60, 4))
    labels = (features[:, 0] > 0.5).astype(int)
    models = {"categories": HistGradientBoostingClassifier(categorical_features=[0])}
    for number, scoring in enumerate([None, "accuracy", make_scorer(f1_score), ["f1", "roc_auc"]]):
        models[f"search{number}"] = GridSearchCV(
            LogisticRegression(), {"C": [1, 2]}, scoring=scoring, refit=False
        )
    for model in models.values():
        model.fit(features.round(), labels)
    for name, make in all_estimators():
        with warnings.catch_warnings(action="ignore"):
            try:
                models[name] = make().fit(features, labels)
            except (TypeError, ValueError, AttributeError):
                continue  # It needs other arguments, or other data.
    assert len(models) > 150
    for name, model in models.items():
        joblib.dump(model, f"{name}.joblib")
        Path(f"{name}.pkl").write_bytes(pickle.dumps(model, 5))
    files = pfmt("audit", *Path().glob("*.joblib"), *Path().glob("*.pkl"), code=(0, 1, 4))["files"]
    assert [(file["file"], file["findings"]) for file in files if file["verdict"] != "clean"] == []


@pytest.mark.parametrize("name", ["resnet18", "mobilenet_v3_small", "convnext_tiny", "swin_t"])
def test_a_whole_model_of_torchvision(pfmt, name):
    torch.save(torchvision.models.get_model(name), "m.pt")
    assert errors(pfmt, "m.pt", 0) == set()


@pytest.mark.parametrize("is_zip", [True, False])
def test_a_whole_module_with_its_optimizer_and_transforms(pfmt, is_zip):
    model = network()
    optimizer = torch.optim.AdamW(model.parameters())
    steps = [torchvision.transforms.Resize(8), torchvision.transforms.ToTensor()]
    content = [model, torch.optim.lr_scheduler.StepLR(optimizer, 2), steps]
    torch.save(content, "m.pt", _use_new_zipfile_serialization=is_zip)
    assert errors(pfmt, "m.pt", 0) == set()


@pytest.mark.parametrize("protocol", [2, 3, 4, 5])
def test_joblib_is_read_past_every_kind_of_array(pfmt, protocol):
    records = np.zeros(3, [("a", "<i4"), ("b", "<f8", 2), ("c", "U3")])
    arrays = [records, np.array(["ab", "c"]), np.eye(3, order="F"), np.ones(()), np.ones((0, 2))]
    arrays += [
        np.ones(4, ">f4"),
        np.array([{}, np.ones(2)], object),
        np.zeros(2, "M8[s]"),
        np.ones(1 << 18),
    ]
    joblib.dump(arrays, "m.joblib", protocol=protocol)
    assert errors(pfmt, "m.joblib", 0) == set()
    for content in [*arrays, Calls()], np.array([Calls()]):
        joblib.dump(content, "m.joblib", protocol=protocol)
        assert errors(pfmt, "m.joblib") == {"dangerous-import"}


def test_what_pickle_would_find_within_joblibs_array_counts_too(pfmt):
    hidden = np.frombuffer(b"cos\ngetcwd\n)R.", np.uint8)
    joblib.dump(hidden, "m.joblib", protocol=2)
    content = Path("m.joblib").read_bytes()
    start = content.index(b"K\x10ub")  # the alignment, without which there is no padding
    Path("m.joblib").write_bytes(content[:start] + b"Nub" + hidden.tobytes() + b".")
    assert errors(pfmt, "m.joblib") == {"dangerous-import"}


def test_joblib_in_an_old_protocol_is_never_clean(pfmt):
    joblib.dump([np.arange(9.0), Calls()], "m.joblib", protocol=1)
    Path("p.json").write_text('{"version":1, "signers":[], "audit":{"allow_imports":["joblib.*"]}}')
    pfmt("audit", "m.joblib", "--policy", "p.json", code=(1, 4))


class Reduces:
    def __init__(self, *recipe):
        self.recipe = recipe

    def __reduce__(self):
        return self.recipe


class Mode(enum.Enum):
    FAST = 1


class Own(torch.nn.Module):
    pass


def test_getattr_of_a_fixed_method_is_told_from_other_uses(pfmt):
    model = network()
    for extra, code in [
        (model[0].forward, 0),
        (torch.relu, 0),
        (functools.partial(torch.nn.LayerNorm, eps=1), 0),
        (model[0].load_state_dict, 1),
        (Reduces(getattr, (model[0], Reduces(str, ("forward",)))), 1),
        ([model[0].forward, getattr], 1),
        (Reduces(model[0].forward, (1,)), 1),
    ]:
        torch.save([model, extra], "m.pt")
        assert ("dangerous-import" in errors(pfmt, "m.pt", code)) == bool(code)


def test_a_safe_class_is_not_safe_to_call(pfmt):
    for content in Reduces(transformers.TrainingArguments, ("out",)), Reduces(network(), (1,)):
        torch.save(content, "m.pt")
        assert errors(pfmt, "m.pt") == {"unknown-import"}


def test_a_scorer_is_safe_only_where_nothing_can_call_it(pfmt):
    scorer = get_scorer("accuracy")
    for content, found in [
        ({"scorer_": scorer}, set()),
        ({"scorer_": scorer, "__setstate__": scorer}, {"unknown-import"}),
        ([{"scorer_": scorer}, functools.partial(scorer, 1)], {"unknown-import"}),
        ([{"scorer_": scorer}, torch.nn.ReLU()], {"unknown-import"}),
        ({scorer: "scorer_"}, {"unknown-import"}),
    ]:
        Path("m.pkl").write_bytes(pickle.dumps(content))
        assert errors(pfmt, "m.pkl", len(found)) == found


def test_a_pickle_may_not_change_a_class(pfmt):
    """This would give every Namespace of the program an attribute."""
    state = pickle.dumps((None, {"inert": 1}), 2)[2:-1]
    Path("m.pkl").write_bytes(b"\x80\x02cargparse\nNamespace\n" + state + b"b.")
    (finding, _) = pfmt("audit", "m.pkl", code=1)["files"][0]["findings"]
    assert "not as this file may use it" in finding["message"]


def test_the_suggested_policy_allows_what_is_unknown_and_nothing_dangerous(pfmt):
    torch.save([Own(), Mode.FAST, classifier()], "own.pt")
    Path("config.yaml").write_text("a: {_target_: my.Net}\nb: {_target_: my.*}\n")
    Path("bad.pkl").write_bytes(pickle.dumps(Calls()))
    policy = pfmt.text("audit", "own.pt", "config.yaml", "bad.pkl", "--suggest-policy", code=1)
    expected = ["my.Net", f"{__name__}.Mode", f"{__name__}.Own"]
    assert json.loads(policy)["audit"]["allow_imports"] == expected
    Path("p.json").write_text(policy)
    pfmt("audit", "own.pt", "--policy", "p.json")
    pfmt("audit", "bad.pkl", "--policy", "p.json", code=1)


def test_real_chat_templates_have_no_finding(pfmt, lack):
    package = importlib.util.find_spec("trl") or lack("the trl package is not installed")
    templates = [*Path(package.origin).parent.rglob("*.jinja")]
    files = pfmt("audit", *templates)["files"]
    assert len(files) >= 20
    assert [(file["verdict"], file["findings"]) for file in files] == [("clean", [])] * len(files)
