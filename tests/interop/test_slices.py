"""A slice is what indexing the whole tensor gives, and moves only its own bytes."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

from conftest import binding
from servers import run_relay

INDICES = np.s_[
    ..., (), 0, -1, 1:, :-1, 1:900:2, 2:1, None, [1, 0], (..., 1), (1, ...), (0, 1), (-2, [0, 2]),
    (slice(None), 3), (slice(1, 3), slice(5, 77, 3)), (slice(None), slice(9, 2)), (1, None, -1),
]  # fmt: skip


@pytest.mark.parametrize("words", [["pack"], ["harden", "--no-kcr", "--bits", "6"]])
@pytest.mark.parametrize("framework", ["np", "pt"])
def test_every_index_gives_what_it_gives_for_the_whole(pfmt, words, framework):
    tensors = {"matrix": torch.randn(301, 83).half(), "experts": torch.randn(3, 301, 223)}
    save_file(tensors | {"scalar": torch.tensor(2.0), "none": torch.ones(0, 3)}, "m.safetensors")
    pfmt(*words, "m.safetensors", "-o", "m.pdm")
    with binding.safe_open("m.pdm", framework) as file:
        for name in tensors:
            whole, part = file.get_tensor(name), file.get_slice(name)
            for index in (*INDICES, *([np.s_[::-1]] if framework == "np" else [])):
                assert part[index].shape == whole[index].shape, index
                assert (part[index] == whole[index]).all(), index
            with pytest.raises(IndexError):
                part[301]
        assert file.get_slice("scalar")[...] == 2
        assert file.get_slice("none")[:].shape == (0, 3)


def test_a_quarter_of_the_rows_moves_little_more_than_a_quarter(pfmt, download, registry):
    source = download("HuggingFaceTB/SmolLM2-135M-Instruct") / "model.safetensors"
    size = pfmt("pack", source, "-o", "m.pdm")["model"]["stored_size"]
    pfmt("push", "m.pdm", f"{registry}/m:1", "--plain-http")
    expected = load_file(source)
    with run_relay(registry) as relay:
        with binding.safe_open(f"{relay.host}/m:1", "pt", plain_http=True) as file:
            for name in file.offset_keys():
                rows = len(expected[name])
                share = slice(rows // 4, rows // 2) if expected[name].dim() > 1 else ...
                assert torch.equal(file.get_slice(name)[share], expected[name][share])
        moved = relay.take_count()
    print(f"\n{moved / size:.3f} of the stored bytes")
    assert moved <= 0.3 * size
