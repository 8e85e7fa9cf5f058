"""Writes XGBoost's old binary form, and boosters and searches as skops saves them."""

import json
import zipfile
from pathlib import Path

import lightgbm
import numpy as np
import skops.io
import xgboost
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import fbeta_score, make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

GOOD = Path(__file__).parents[1] / "good"
MARK = 0.123046875
FEATURES = np.random.default_rng(0).normal(size=(60, 4))
LABELS = (FEATURES[:, 0] + FEATURES[:, 1] > 0).astype(int)


def write_xgboost(folder):
    for kind, name in ("gbtree", "tree.model"), ("dart", "dart.bst"), ("gblinear", "linear.xgb"):
        settings = {"booster": kind, "objective": "binary:logistic", "eval_metric": "auc"}
        booster = xgboost.train(settings, xgboost.DMatrix(FEATURES, LABELS), 2)
        if kind == "gbtree":
            model = json.loads(booster.save_raw("json"))
            tree = model["learner"]["gradient_booster"]["model"]["trees"][0]
            tree["split_conditions"][-1] = MARK
            booster.load_model(bytearray(json.dumps(model).encode()))
        (folder / name).write_bytes(booster.save_raw("deprecated"))


def write_skops(folder):
    scorers = {"f2": make_scorer(fbeta_score, beta=2), "area": "roc_auc"}
    grid = {"C": [1]}
    light = lightgbm.LGBMClassifier(n_estimators=1, verbose=-1)
    models = {
        "lightgbm": make_pipeline(StandardScaler(), light),
        "xgboost": xgboost.XGBClassifier(n_estimators=1, max_depth=1),
        "search": GridSearchCV(LogisticRegression(), grid, cv=2),
        "scorers": GridSearchCV(LogisticRegression(), grid, cv=2, scoring=scorers, refit="f2"),
    }
    for name, model in models.items():
        model.fit(FEATURES, LABELS)
        if name == "search":
            model.best_estimator_.coef_[0, 2] = MARK
        skops.io.dump(model, folder / f"{name}.skops", compression=zipfile.ZIP_DEFLATED)


def main():
    for name, write in ("xgboost_old", write_xgboost), ("skops", write_skops):
        (GOOD / name).mkdir(exist_ok=True)
        write(GOOD / name)


if __name__ == "__main__":
    main()
