#!/usr/bin/env python3
"""Writes tests/fixtures/srgan_steps.json: ten training steps in PyTorch, in double precision. Needs torch.

Weights and data come from a formula that tests/models/ten_steps.c repeats, so the fixture holds only results.
"""

import json
import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from twins.srgan import Sizes, Srgan

STEPS = 10
BATCH = 2
LISTENERS = 4


def noise(name: str, shape: tuple[int, ...]) -> Tensor:
    """Values from -1 to 1 by SplitMix64, keyed by a name."""
    key = sum((i + 1) * byte for i, byte in enumerate(name.encode()))
    z = np.uint64(key) + np.arange(1, math.prod(shape) + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return torch.tensor(((z ^ (z >> np.uint64(31))) >> np.uint64(40)) / 2**23 - 1).view(shape)


def initial(name: str, shape: tuple[int, ...]) -> Tensor:
    centre = 1 if name.endswith(("scale", "running")) else 0.25 if name.endswith("slope") else 0
    return centre + 0.08 * noise(name, shape)


def main() -> None:
    sizes = Sizes(16, 32, 2, 4, 0.1, 0.05, 2e-4, 2e-5, lsd=(7.4, 0.6), ild=(7.0, 0.75))
    config = {
        "model.name": "srgan",
        "data.bins": sizes.bins,
        "generator.channels": sizes.width,
        "generator.blocks": sizes.blocks,
        "discriminator.channels": sizes.critic_width,
        "loss.content_weight": sizes.content_weight,
        "loss.adversarial_weight": sizes.adversarial_weight,
        "optimiser.learning_rate": sizes.generator_rate,
        "discriminator.learning_rate": sizes.discriminator_rate,
        "train.batch_size": BATCH,
    }
    levels = 6 * torch.stack([noise(f"listener{i}", (5, 16, 16, 2, sizes.bins)) for i in range(LISTENERS)])
    # Each listener is brought to 0 dB over the input cells' bins from 200 Hz to 7 kHz.
    levels -= levels[:, :, ::8, ::8, :, :4].mean((1, 2, 3, 4, 5), keepdim=True)
    cubes = 10 ** (levels.flatten(4).permute(0, 1, 4, 2, 3) / 20)
    twin = Srgan(sizes, initial)
    steps = [twin.step(cubes[step % 2 * BATCH :][:BATCH], step % 4 == 0) for step in range(STEPS)]
    changes = {}
    for name, tensor in twin.tensors.items():
        change = tensor.detach() - initial(name, tuple(tensor.shape))
        changes[name] = [change.norm().item(), (change * noise("probe", tuple(tensor.shape))).sum().item()]
    fixture = {
        "torch": torch.__version__,
        "config": [f"{key}={value}" for key, value in config.items()],
        "statistics": [0, *sizes.lsd, *sizes.ild],
        "steps": steps,
        "changes": changes,
    }
    path = Path(__file__).parent.parent / "tests/fixtures/srgan_steps.json"
    path.write_text(json.dumps(fixture, indent=1) + "\n")


if __name__ == "__main__":
    main()
