"""Results on disk, under the digest of what they follow from, so that a run can be resumed."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Store:
    folder: Path

    def recall(self, key, compute):
        """The dict of arrays that `compute` gives, or gave for an equal key."""
        digest = hashlib.sha256()
        for part in key:
            data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
            digest.update(hashlib.sha256(data).digest())
        path = self.folder / f"{key[0]}-{digest.hexdigest()[:24]}.npz"
        if not path.exists():
            partial = path.with_suffix(f".{os.getpid()}.partial")
            arrays = compute()
            self.folder.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez_compressed(file, **arrays)
            partial.replace(path)
        with np.load(path) as arrays:
            return dict(arrays)
