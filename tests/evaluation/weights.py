"""The quantized weights of a payload's convolutions and linear layers, as one flat array."""

import numpy as np
import torch


def read_steps(item, view, quantization):
    """What one more in each index adds to its weight (spec, "Quantization")."""
    rows, columns, _ = view
    shape = (1, 1, 1) if quantization.get("per_tensor") else (rows, 1, 1)
    shape = (1, columns, 1) if quantization.get("per_column") else shape
    start = -(-np.prod(view) * quantization["bits"] // 32) * 4
    end = start + 8 * np.prod(shape)
    steps = item[start:end].view("<f4")[1::2].reshape(shape)
    for flag, shape in ("row_exponents", (rows, 1, 1)), ("column_exponents", (1, columns, 1)):
        if quantization.get(flag):
            start, end = end, end + np.prod(shape)
            steps = np.ldexp(steps, item[start:end].view(np.int8).reshape(shape))
    return np.broadcast_to(steps, view).ravel()


class Weights:
    """Each array has an entry for each weight. Its channel is its row, counted over all layers."""

    def __init__(self, layout, payload, values):
        self.payload = payload
        self.values = {name.removeprefix("module."): value for name, value in values.items()}
        self.names, steps, addresses, channels, layers = [], [], [], [], []
        for entry, place in zip(layout["manifest"]["tensors"], layout["places"], strict=True):
            if "quantization" not in entry or not entry["name"].endswith(".weight"):
                continue
            rows, count = place["view"][0], np.prod(place["view"])
            self.bits = entry["quantization"]["bits"]
            item = payload[place["offset"] :]
            steps.append(read_steps(item, place["view"], entry["quantization"]))
            addresses.append(8 * place["offset"] + self.bits * np.arange(count))
            channels.append(len(layers) + np.arange(count) // (count // rows))
            layers += [len(self.names)] * rows
            self.names.append(entry["name"].removeprefix("module."))
        self.top = 2**self.bits - 1
        self.steps = torch.from_numpy(np.concatenate(steps))
        self.channels = torch.from_numpy(np.concatenate(channels))
        self.layer_of_channel = torch.tensor(layers)
        self.sizes = [len(each) for each in steps]
        self.addresses = np.concatenate(addresses)[:, None] + np.arange(self.bits)
        bits = np.unpackbits(payload, bitorder="little")[self.addresses]
        self.indices = bits @ (1 << np.arange(self.bits))

    def payload_with(self, indices):
        bits = np.unpackbits(self.payload, bitorder="little")
        bits[self.addresses] = indices[:, None] >> np.arange(self.bits) & 1
        return np.packbits(bits, bitorder="little")

    def state_with(self, shifts):
        """The model's tensors, with a number added to each of those weights."""
        pairs = zip(self.names, shifts.split(self.sizes), strict=True)
        return self.values | {
            name: self.values[name] + shift.view(self.values[name].shape) for name, shift in pairs
        }
