"""Writes an inference model of PaddlePaddle, which the audit names and does not read."""

from pathlib import Path

import paddle

PREFIX = Path(__file__).parents[1] / "paddle/inference"

if __name__ == "__main__":
    paddle.seed(0)
    paddle.jit.save(paddle.nn.Linear(4, 2), str(PREFIX), [paddle.static.InputSpec([1, 4])])
