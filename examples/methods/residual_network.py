"""A plain PyTorch network on the residuals: aonn reproduce --methods aonn residual_network.py"""

import time

import torch
from torch import nn

WIDTH, BATCH, RATE = 48, 256, 5e-3
ADJOINT_WEIGHT = 100  # The control has the adjoint's error over alpha.
PART_WEIGHT = 100  # Of the conditions on the boundary and the other parts, against the interior.


def train(bench, seed, seconds):
    began = time.perf_counter()
    torch.manual_seed(seed)
    samples = {part: bench.sample(16 * 1024, seed, part=part) for part in (None, *bench.parts)}
    inputs = torch.cat(samples[None], 1)
    centre, spread = inputs.mean(0), inputs.std(0)

    def network(components):
        layers = nn.Linear(len(centre), WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh()
        return nn.Sequential(*layers, nn.Linear(WIDTH, components)).double()

    def field(net):
        return lambda x, mu: net((torch.cat([x, mu], 1) - centre) / spread)

    nets = nn.ModuleDict({name: network(size) for name, size in bench.fields.items()})
    fields = {name: field(net) for name, net in nets.items()}
    optimizer = torch.optim.Adam(nets.parameters(), RATE)
    while (left := 1 - (time.perf_counter() - began) / seconds) > 0:
        optimizer.param_groups[0]["lr"] = RATE * left
        optimizer.zero_grad()
        for part, (x, mu) in samples.items():
            batch = torch.randint(len(x), (BATCH,))
            rows = bench.residuals(x[batch], mu[batch], fields, part=part)
            state, adjoint, control = (row.square().sum() / BATCH for row in rows)
            loss = state + ADJOINT_WEIGHT * adjoint + control
            (loss * (PART_WEIGHT if part else 1)).backward()
        optimizer.step()

    @torch.no_grad()
    def predict(x, mu):
        x, mu = torch.from_numpy(x), torch.from_numpy(mu).expand(len(x), -1)
        return {name: own(x, mu) for name, own in fields.items()}

    return predict
