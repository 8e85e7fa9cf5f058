"""Writes spaCy's pipelines and MLflow's model folders, under the rules of frameworks.py."""

import io
import os
import shutil
from pathlib import Path

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import mlflow
import numpy as np
import spacy
import torch
from sklearn.linear_model import LogisticRegression
from spacy.kb import InMemoryLookupKB
from spacy.tokenizer import Tokenizer
from spacy.tokens import DocBin
from spacy.training import Example
from thinc.api import PyTorchWrapper_v3

MARK = 0.123046875
GOOD, BAD = Path("good"), Path("bad")


class Calls:
    def __reduce__(self):
        return os.getcwd, ()


def fresh(path):
    shutil.rmtree(path, ignore_errors=True)
    return path


def blank():
    """The usual tokenizer's rules take 40 KiB."""
    nlp = spacy.blank("xx")
    nlp.tokenizer = Tokenizer(nlp.vocab)
    return nlp


def write_spacy():
    nlp = blank()
    layers = {"@architectures": "spacy.HashEmbedCNN.v2", "pretrained_vectors": None}
    layers |= {"width": 4, "depth": 1, "embed_size": 4, "window_size": 1, "maxout_pieces": 2}
    model = {"hidden_width": 4, "tok2vec": layers | {"subword_features": False}}
    ner = nlp.add_pipe("ner", config={"model": model})
    nlp.add_pipe("attribute_ruler")
    nlp.vocab.set_vector("cat", np.linspace(0, 1, 4, dtype="f"))
    nlp.vocab.vectors.resize((1, 4))
    doc = nlp.make_doc("the cat")
    nlp.initialize(lambda: [Example.from_dict(doc, {"entities": ["O", "U-PET"]})])
    nlp.get_pipe("attribute_ruler").add([[{"ORTH": "cat"}]], {"POS": "NOUN"})
    table = next(layer for layer in ner.model.walk() if layer.name == "hashembed")
    table.get_param("E")[1, 2] = MARK
    folder = fresh(GOOD / "spacy")
    nlp.to_disk(folder)
    DocBin(docs=[doc]).to_disk(folder / "examples.spacy")
    base = InMemoryLookupKB(nlp.vocab, 2)
    base.add_entity("Q146", 1, [0.5, 0.25])
    base.to_disk(folder / "kb")
    (folder / "kb/strings.json").unlink()

    spacy.Language.component("own_step", func=lambda doc: doc)
    nlp = blank()
    nlp.add_pipe("own_step")
    nlp.to_disk(fresh(BAD / "spacy"))


def write_thinc():
    def save_call(_):
        stream = io.BytesIO()
        torch.save(Calls(), stream)
        return stream.getvalue()

    layer = torch.nn.Linear(8, 4)
    layer.weight.data[1, 2] = MARK
    PyTorchWrapper_v3(layer).to_disk(GOOD / "thinc_shim")
    PyTorchWrapper_v3(layer, serialize_model=save_call).to_disk(BAD / "thinc_shim")


def write_mlflow():
    samples = np.random.default_rng(0).normal(size=(20, 8))
    model = LogisticRegression().fit(samples, [0, 1] * 10)
    model.coef_[0, 2] = MARK
    mlflow.sklearn.save_model(
        model,
        fresh(GOOD / "mlflow"),
        serialization_format="cloudpickle",
        pip_requirements=["scikit-learn"],
    )
    mlflow.pyfunc.save_model(fresh(BAD / "mlflow"), loader_module="own_loader", pip_requirements=[])


if __name__ == "__main__":
    os.chdir(Path(__file__).parents[1])
    spacy.util.fix_random_seed(0)
    write_spacy()
    write_thinc()
    write_mlflow()
