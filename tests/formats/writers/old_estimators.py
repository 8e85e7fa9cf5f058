"""Writes pickles of an old scikit-learn, whose classes have since been renamed or removed."""

import lzma
import pickle
from pathlib import Path

import numpy as np
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, SGDRegressor
from sklearn.model_selection import GridSearchCV

FOLDER = Path(__file__).parents[1] / "pickles"


def write(name, content):
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.pkl.xz").write_bytes(lzma.compress(pickle.dumps(content, 4)))


if __name__ == "__main__":
    features = np.random.default_rng(0).random((12, 2))
    small = {"n_estimators": 1, "max_depth": 1, "random_state": 0}
    models = [
        GradientBoostingClassifier(loss=loss, **small).fit(features, np.arange(12) % classes)
        for loss, classes in [("log_loss", 2), ("log_loss", 3), ("exponential", 2)]
    ]
    models += [
        GradientBoostingRegressor(loss=loss, **small).fit(features, features[:, 0])
        for loss in ("squared_error", "absolute_error", "huber", "quantile")
    ]
    models.append(SGDRegressor(loss="huber", random_state=0).fit(features, features[:, 0]))
    write("old_losses", models)
    search = GridSearchCV(LogisticRegression(), {"C": [1, 2]}, cv=2)
    write("old_search", search.fit(features, np.arange(12) % 2))
