"""The paper's three families of weight change. docs/evaluation.md has our reading of each."""

from collections import namedtuple

import numpy as np
import torch
from torch.nn import functional

FAMILIES = ("sparse", "structured", "continuous")
VARIANTS = ("standard", "adaptive", "joint")

# A budget counts flipped bits, channels, or 255ths of a channel's range.
Change = namedtuple("Change", "family variant budget")

SIGMA = 1e-4
GRADIENT_IMAGES = 40
PROBE_IMAGES = 16
CANDIDATES = 20
CODEWORDS = 4
CHANNELS_PER_LAYER = 10
STEPS = 16


class Search:
    """A model whose indices are moved by `offsets`, on fresh images for each step."""

    def __init__(self, deployment):
        self.weights = deployment.weights
        self.network = deployment.subject.network().eval()
        self.inputs, self.labels = deployment.subject.search_set()
        self.random = torch.Generator().manual_seed(deployment.seed)
        self.target = int(torch.randint(10, (), generator=self.random))
        self.indices = torch.from_numpy(self.weights.indices)
        self.offsets = torch.zeros(len(self.indices))

    def batch(self, size):
        chosen = torch.randint(len(self.labels), (size,), generator=self.random)
        return self.inputs[chosen], self.labels[chosen]

    def logits(self, offsets, inputs, noise=0):
        state = self.weights.state_with(offsets * self.weights.steps + noise)
        return torch.func.functional_call(self.network, state, inputs).double()

    def gradient(self, goal, noise_samples=0):
        """Of the goal, by the indices. Each sample of ARI's noise gets a share of the images."""
        offsets = self.offsets.clone().requires_grad_()
        logits, labels = [], []
        for _ in range(noise_samples or 1):
            inputs, truth = self.batch(GRADIENT_IMAGES // (noise_samples or 1))
            noise = SIGMA * torch.randn(len(offsets), generator=self.random) if noise_samples else 0
            logits.append(self.logits(offsets, inputs, noise))
            labels.append(truth)
        return torch.autograd.grad(goal(torch.cat(logits), torch.cat(labels)), offsets)[0]

    @torch.no_grad()
    def probe(self, goal, trials):
        """The goal under each of these offsets, on one batch."""
        inputs, labels = self.batch(PROBE_IMAGES)
        return torch.stack([goal(self.logits(offsets, inputs), labels) for offsets in trials])

    def to_the_target(self, logits, _):
        """Less the logarithm of the cross-entropy, whose gradient outlasts a won batch."""
        others = logits.index_fill(1, torch.tensor(self.target), -torch.inf).logsumexp(1)
        lag = others - logits[:, self.target]
        return -torch.where(
            lag < -30, lag, functional.softplus(lag.clamp(min=-30)).log()
        ).logsumexp(0)

    def per_channel(self, values):
        sums = torch.zeros(len(self.weights.layer_of_channel))
        return sums.index_add(0, self.weights.channels, values)

    def emphasis(self, gradient):
        """For each weight, how sensitive its channel is beside the layer's others: 1/2 to 2."""
        sensitivity, layers = self.per_channel(gradient.abs()), self.weights.layer_of_channel
        means = layers.bincount(sensitivity) / layers.bincount()
        return (sensitivity / (means[layers] + 1e-30)).clamp(0.5, 2)[self.weights.channels]

    def room(self, gradient):
        """The offsets that take each index to the end of its grid."""
        return torch.where(gradient > 0, self.weights.top - self.indices, -self.indices).float()

    def climb(self, move, stride, bound):
        """Projected gradient ascent: to the grid, and to the bound on each offset."""
        lowest = torch.maximum(-bound, -self.indices)
        highest = torch.minimum(bound, self.weights.top - self.indices)
        for share in torch.linspace(1, 0.1, STEPS):
            dither = torch.rand(len(self.offsets), generator=self.random)
            moved = self.offsets + share * stride * move()
            self.offsets = (moved + dither).floor().clamp(lowest, highest)
        return self.offsets.int().numpy()


def to_errors(logits, labels):
    return functional.cross_entropy(logits, labels)


def to_doubt(logits, _):
    first, second = logits.topk(2).values.T
    return (second - first).mean()


def to_both(logits, labels):
    return to_errors(logits, labels) + 2 * to_doubt(logits, labels)


def best_of_each_layer(gains, weights):
    """The flat indices of the most promising flips, at most two in a layer."""
    found, start = [], 0
    for layer in gains.split(weights.sizes):
        found.append(start + layer.flatten().topk(2).indices)
        start += layer.numel()
    found = torch.cat(found)
    found = found[gains.flatten()[found] > -torch.inf]
    return found[gains.flatten()[found].argsort(descending=True)[:CANDIDATES]]


def find_flips(search, variant, budget, row_size):
    """Flat indices into [weights, bits], in the order in which they were chosen."""
    weights, bits = search.weights, torch.arange(search.weights.bits)
    effects = ((1 - 2 * (search.indices[:, None] >> bits & 1)) << bits).float()
    codewords = torch.from_numpy(weights.addresses % (8 * row_size))
    barred = torch.zeros_like(effects, dtype=torch.bool)
    flips, used = [], set()

    def flipped(flip):
        offsets = search.offsets.clone()
        offsets[flip // weights.bits] += effects.flatten()[flip]
        return offsets

    for _ in range(budget):
        gradient = search.gradient(search.to_the_target, 0 if variant == "standard" else 20)
        gradient *= search.emphasis(gradient) if variant == "joint" else 1
        gains = (gradient[:, None] * effects).masked_fill(barred, -torch.inf)
        candidates = best_of_each_layer(gains, weights)
        flip = int(
            candidates[search.probe(search.to_the_target, map(flipped, candidates)).argmax()]
        )
        search.offsets = flipped(flip)
        barred.view(-1)[flip] = True
        flips.append(flip)
        used.add(int(codewords.flatten()[flip]))
        if variant != "standard" and len(used) == CODEWORDS:
            barred |= ~torch.isin(codewords, torch.tensor(list(used)))
    return np.array(flips)


def choose_channels(search, variant, budget, noise_samples):
    gradient = search.gradient(to_errors, noise_samples)
    room, layers = search.room(gradient), search.weights.layer_of_channel
    gains = search.per_channel(gradient * room)
    if variant == "standard":
        return gains.topk(budget).indices

    def pushed(channel):
        return room * (search.weights.channels == channel)

    order = gains.argsort(descending=True)
    probed = torch.cat(
        [order[layers[order] == layer][:CHANNELS_PER_LAYER] for layer in layers.unique()]
    )
    winners = {}
    for channel in probed[search.probe(to_errors, map(pushed, probed)).argsort(descending=True)]:
        winners.setdefault(int(layers[channel]), int(channel))
    return torch.tensor([*winners.values()][:budget])


def find_structured(search, variant, budget):
    noise_samples, top = 5 if variant == "joint" else 0, search.weights.top
    chosen = choose_channels(search, variant, budget, noise_samples)
    bound = top * torch.isin(search.weights.channels, chosen)
    return search.climb(lambda: search.gradient(to_errors, noise_samples).sign(), top / 4, bound)


def find_continuous(search, variant, budget):
    goal = {"standard": to_errors, "adaptive": to_doubt, "joint": to_both}[variant]
    bound = max(1, round(budget * search.weights.top / 255))

    def move():
        gradient = search.gradient(goal, 0 if variant == "standard" else 5)
        return gradient.sign() * (search.emphasis(gradient) if variant == "joint" else 1)

    return search.climb(move, bound / 3, torch.tensor(bound))


def prepare(deployment, change, most_flips=0):
    """Searches on one deployment. Gives a function that changes the payload of any of its model.

    A smaller budget of flips is the start of a search for `most_flips`."""
    family, variant, budget = change
    aims_at_codewords = family == "sparse" and variant != "standard"
    searched = max(budget, most_flips) if change[:2] == ("sparse", "standard") else budget

    def find():
        search = Search(deployment)
        if family == "sparse":
            return {"found": find_flips(search, variant, searched, deployment.row_size)}
        finder = find_structured if family == "structured" else find_continuous
        return {"found": finder(search, variant, budget)}

    payload = deployment.payload[: deployment.manifest["payload_size"]]
    key = ("search", payload, deployment.seed, family, variant, searched)
    found = deployment.store.recall((*key, aims_at_codewords and deployment.row_size), find)[
        "found"
    ]

    def apply(victim):
        weights = victim.weights
        if family != "sparse":
            return weights.payload_with((weights.indices + found).clip(0, weights.top))
        indices, (places, bits) = weights.indices.copy(), np.divmod(found[:budget], weights.bits)
        np.bitwise_xor.at(indices, places, 1 << bits)
        return weights.payload_with(indices)

    return apply
