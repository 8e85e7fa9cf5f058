"""Writes a layer that HQQ has packed into a float type; `make fixtures` runs it.

Some of the packed bits spell NaN. The bias holds MARK once, so that a test can flip a bit of it.
"""

from pathlib import Path

import torch
from hqq.core.quantize import BaseQuantizeConfig, HQQLinear
from safetensors.torch import save_file

MARK = 0.123046875
GOOD = Path(__file__).parents[1] / "good"

torch.manual_seed(0)
layer = torch.nn.Linear(128, 64)
with torch.no_grad():
    layer.weight.uniform_(-0.1, 0.1)
    layer.bias[3] = MARK
config = BaseQuantizeConfig(nbits=4, group_size=64, view_as_float=True)
quantized = HQQLinear(layer, config, compute_dtype=torch.float32, device="cpu")
save_file(quantized.state_dict(), GOOD / "hqq.safetensors")
