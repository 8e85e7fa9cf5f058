"""Writes models as XGBoost 0.90 saves them."""

import tempfile
from pathlib import Path

import numpy as np
import xgboost

FOLDER = Path(__file__).parents[1] / "good/xgboost_old"
MODELS = {
    "0.90-classes.model": {"objective": "multi:softprob", "num_class": 2, "eval_metric": "merror"},
    "0.90-poisson.bin": {"objective": "count:poisson"},
    "0.90-dart.bst": {"booster": "dart"},
    "0.90-linear.xgb": {"booster": "gblinear"},
}


def main():
    features = np.random.default_rng(0).normal(size=(60, 2))
    rows = np.column_stack([features.sum(axis=1) > 0, features])
    FOLDER.mkdir(exist_ok=True)
    # This release cannot take an array from today's NumPy.
    with tempfile.NamedTemporaryFile() as table:
        np.savetxt(table.name, rows, fmt="%g 0:%g 1:%g")
        data = xgboost.DMatrix(table.name, silent=True)
    for name, settings in MODELS.items():
        booster = xgboost.train({"max_depth": 2, "verbosity": 0} | settings, data, 1)
        booster.set_attr(note="tiny")
        booster.save_model(str(FOLDER / name))


if __name__ == "__main__":
    main()
