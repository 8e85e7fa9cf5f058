"""Measures published models at their tasks, before and after `harden` with its defaults.

Usage: tasks.py PFMT VENV. It downloads the models, and needs PFMT_DATA and espeak-ng. The text
is the GNU Free Documentation License, which every Debian and Ubuntu system has.
"""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
import transformers
from huggingface_hub import snapshot_download
from PIL import Image
from scipy.io import wavfile
from scipy.signal import resample_poly
from sentence_transformers import SentenceTransformer

from common import pfmt, remove, run, workplace

DATA = Path(os.environ.get("PFMT_DATA", ""))
TEXT = " ".join(Path("/usr/share/common-licenses/GFDL-1.3").read_text().split())
SENTENCES = [
    each.split() for each in re.split(r"(?<=[a-z]\.) ", TEXT) if 12 <= each.count(" ") <= 50
]
DOGS = range(151, 269)  # ImageNet's classes


def load(kind, folder):
    return getattr(transformers, f"AutoModel{kind}").from_pretrained(folder, dtype=torch.float32)


def passages(folder, length):
    ids = transformers.AutoTokenizer.from_pretrained(folder)(TEXT)["input_ids"]
    return torch.tensor(ids[: len(ids) // length * length]).view(-1, 1, length)


def perplexity(losses):
    return f"{torch.stack(losses).mean().exp():.2f}"


def fill_spans(folder):
    """Perplexity of three hidden words in each sentence"""
    model, tokenizer = (
        load("ForSeq2SeqLM", folder),
        transformers.AutoTokenizer.from_pretrained(folder),
    )
    losses = []
    for words in SENTENCES:
        texts = [*words[:6], "<extra_id_0>", *words[9:]], ["<extra_id_0>", *words[6:9]]
        ids, labels = (tokenizer(" ".join(each), return_tensors="pt").input_ids for each in texts)
        losses.append(model(input_ids=ids, labels=labels[:, :-1]).loss)
    return perplexity(losses)


def continue_sentences(folder):
    """Perplexity of each sentence's second half"""
    model, tokenizer = (
        load("ForSeq2SeqLM", folder),
        transformers.AutoTokenizer.from_pretrained(folder),
    )
    losses = []
    for words in SENTENCES:
        texts = ["Continue this sentence:", *words[: len(words) // 2]], words[len(words) // 2 :]
        ids, labels = (tokenizer(" ".join(each), return_tensors="pt").input_ids for each in texts)
        losses.append(model(input_ids=ids, labels=labels).loss)
    return perplexity(losses)


def predict(folder):
    """Perplexity"""
    model = load("ForCausalLM", folder)
    return perplexity([model(ids, labels=ids).loss for ids in passages(folder, 512)])


def fill_masks(folder):
    """Masked tokens that it restores"""
    model, ids = load("ForMaskedLM", folder), passages(folder, 256)[:, 0]
    masked = ids.clone()
    masked[:, 3::7] = transformers.AutoTokenizer.from_pretrained(folder).mask_token_id
    found = torch.cat([model(each).logits.argmax(-1) for each in masked.split(1)])
    return f"{(found == ids)[:, 3::7].double().mean():.1%}"


def edit_distance(left, right):
    row = list(range(len(right) + 1))
    for count, word in enumerate(left, 1):
        before, row = row, [count]
        for place, other in enumerate(right):
            row.append(min(before[place] + (word != other), before[place + 1] + 1, row[-1] + 1))
    return row[-1]


def transcribe(folder):
    """Word errors on 40 sentences that espeak-ng speaks (and with at most one for each word)"""
    listen = transformers.pipeline("automatic-speech-recognition", str(folder))
    counts = []
    for words in SENTENCES[:40]:
        command = ["espeak-ng", "-v", "en-us", "-s", "150", "--stdout", "--", " ".join(words)]
        rate, samples = wavfile.read(io.BytesIO(subprocess.check_output(command)))
        heard = listen(resample_poly(samples / 32768, 16000, rate).astype(np.float32))["text"]
        said, found = (re.findall("[a-z]+", each.lower()) for each in (" ".join(words), heard))
        counts.append((edit_distance(said, found), len(said)))
    errors, words = np.sum(counts, 0)
    # A decoder that falls into a loop makes hundreds of errors in one sentence.
    return f"{errors / words:.1%} ({np.min(counts, 1).sum() / words:.1%})"


def retrieve(folder):
    """First halves of sentences whose nearest second half is their own"""
    model = SentenceTransformer(str(folder))
    halves = [(each[: len(each) // 2], each[len(each) // 2 :]) for each in SENTENCES]
    first, second = (
        model.encode([" ".join(each) for each in side]) for side in zip(*halves, strict=True)
    )
    return f"{np.mean((first @ second.T).argmax(1) == np.arange(len(halves))):.1%}"


def nearest_neighbour(folder):
    """CIFAR-10 by the nearest neighbour, among 500 images"""
    model, prepare = load("", folder), transformers.AutoImageProcessor.from_pretrained(folder)
    with np.load(DATA / "cifar10-test.npz") as data:
        images, labels = data["images"][:500], data["labels"][:500]
    batches = (
        prepare([*map(Image.fromarray, each)], return_tensors="pt") for each in np.split(images, 25)
    )
    features = torch.nn.functional.normalize(
        torch.cat([model(**each).pooler_output for each in batches])
    )
    nearest = (features @ features.T).fill_diagonal_(-1).argmax(1)
    return f"{np.mean(labels[nearest] == labels):.1%}"


def detect(folder):
    """ImageNet's photos of dogs in which it finds a dog"""
    find = transformers.pipeline("object-detection", str(folder))
    find.image_processor.size = {"shortest_edge": 400, "longest_edge": 800}
    photos = [
        path for path in sorted(DATA.glob("imagenet-500/*.jpg")) if int(path.name[:3]) in DOGS
    ]
    found = sum(
        any(box["label"] == "dog" for box in find(str(path), threshold=0.9)) for path in photos
    )
    return f"{found} of {len(photos)}"


TASKS = {
    "google-t5/t5-small": fill_spans,
    "google/flan-t5-base": continue_sentences,
    "google/flan-t5-small": continue_sentences,
    "openai/whisper-tiny": transcribe,
    "facebook/wav2vec2-base-960h": transcribe,
    "sentence-transformers/all-mpnet-base-v2": retrieve,
    "answerdotai/ModernBERT-base": fill_masks,
    "EleutherAI/pythia-70m": predict,
    "facebook/dinov2-small": nearest_neighbour,
    "facebook/detr-resnet-50": detect,
}


@torch.no_grad()
def main():
    with workplace() as folder:
        print("\n| Model | Moved | Measure | Original | 8 bits |\n|---|---|---|---|---|")
        for name, measure in TASKS.items():
            source = snapshot_download(
                name, allow_patterns=["model.safetensors", "*.json", "*.txt"]
            )
            report = subprocess.check_output(
                pfmt("harden", source, "-o", folder / "m.pdm", "--json")
            )
            run(pfmt("unpack", folder / "m.pdm", "-o", folder / "copy"))
            kcr = json.loads(report)["model"]["kcr"]
            cells = (
                name,
                f"{kcr['moved'] / kcr['weights']:.1%}",
                measure.__doc__,
                measure(source),
                measure(folder / "copy"),
            )
            print("|", " | ".join(cells), "|", flush=True)
            remove(folder, "*")


if __name__ == "__main__":
    sys.exit(main())
