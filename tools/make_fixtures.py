#!/usr/bin/env python3
"""Writes tests/fixtures/*_steps.json: ten training steps of each model in PyTorch, in double precision. Needs torch.

Weights and data come from a formula that tests/models/ten_steps.c repeats, so the fixtures hold only results.
"""

import json
import math
import sys
from dataclasses import asdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))

import numpy as np
import torch
from torch import Tensor
from twins import anygrid, tcn
from twins.common import Twin
from twins.field import Field
from twins.pinn import Pinn
from twins.restorer import Restorer
from twins.srgan import Sizes, Srgan

STEPS = 10
BATCH = 2
LISTENERS = 4

# Each input's shape, and the centre and reach of its values.
Inputs = list[tuple[tuple[int, ...], float, float]]


def noise(name: str, shape: tuple[int, ...]) -> Tensor:
    """Values from -1 to 1 by SplitMix64, keyed by a name."""
    key = sum((i + 1) * byte for i, byte in enumerate(name.encode()))
    z = np.uint64(key) + np.arange(1, math.prod(shape) + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return torch.tensor(((z ^ (z >> np.uint64(31))) >> np.uint64(40)) / 2**23 - 1).view(shape)


def initial(name: str, shape: tuple[int, ...]) -> Tensor:
    if name == "pinn/weights":
        return 0.8 * noise(name, shape)
    if name.startswith(("generator/", "discriminator/")) and name.endswith("shift"):
        # Few activations then lie at a kink. Otherwise rounding carries some across, and the GAN's losses part by 2e-3.
        return 3 * noise(name, shape).sign() + 0.08 * noise(name, shape)
    centre = 1 if name.endswith(("scale", "scales", "running", "gain")) else 0.25 if name.endswith("slope") else 0
    return centre + 0.08 * noise(name, shape)


def write(name: str, twin: Twin, config: dict[str, object], fields: dict[str, object]) -> None:
    changes = {}
    for key, tensor in twin.state().items():
        change = tensor - initial(key, tuple(tensor.shape))
        changes[key] = [change.norm().item(), (change * noise("probe", tuple(tensor.shape))).sum().item()]
    fixture = {"torch": torch.__version__, "config": [f"{key}={value}" for key, value in config.items()]}
    lines = [
        f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (fixture | fields | {"changes": changes}).items()
    ]
    path = Path(__file__).parent.parent / f"tests/fixtures/{name}_steps.json"
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_srgan() -> None:
    sizes = Sizes(16, 32, 2, 4, 0.1, 0.05, 2e-4, 2e-5, lsd=(7.4, 0.6), ild=(7.0, 0.75))
    config: dict[str, object] = {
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
    magnitude_db = 6 * torch.stack([noise(f"listener{i}", (5, 16, 16, 2, sizes.bins)) for i in range(LISTENERS)])
    # Each listener is brought to 0 dB over the input cells' bins from 200 Hz to 7 kHz.
    magnitude_db -= magnitude_db[:, :, ::8, ::8, :, :4].mean((1, 2, 3, 4, 5), keepdim=True)
    cubes = 10 ** (magnitude_db.flatten(4).transpose(0, 1) / 20)
    twin = Srgan(sizes, initial)
    updates = [twin.update(cubes[:, step % 2 * BATCH :][:, :BATCH], step % 4 == 0) for step in range(STEPS)]
    steps = [{name: loss.item() for name, loss in losses.items()} for losses in updates]
    write("srgan", twin, config, {"buffers": {"generator/statistics": [0, *sizes.lsd, *sizes.ild]}, "steps": steps})


def train(twin: Twin, inputs: Inputs) -> list[float]:
    return [
        twin.step(*(c + r * noise(f"input{i} of {step}", shape) for i, (shape, c, r) in enumerate(inputs))).item()
        for step in range(STEPS)
    ]


def write_plain(
    name: str, twin: Twin, config: dict[str, object], inputs: Inputs, buffers: object = None
) -> list[float]:
    steps = train(twin, inputs)
    config |= {"model.name": name.split("_")[0], "optimiser.learning_rate": twin.rate}
    config |= {"optimiser.weight_decay": twin.weight_decay}
    write(name, twin, config, {"buffers": buffers or {}, "inputs": inputs, "steps": steps})
    return steps


def write_pinn() -> None:
    """The fixture comes from PyTorch's double backward, and the twin that the benchmark times must agree with it."""
    plan = torch.tensor([[3 + n // 4 * 4, n % 2, 1 + n / 8, 0.5 - n / 32] for n in range(8)], dtype=torch.float64)
    config: dict[str, object] = {"fitted.frequencies": 2, "fitted.width": 7, "pinn.restarts": 1}
    inputs: Inputs = [((2, 5, 45), 0.5, 0.5), ((8, 45), 0, 1)]
    twin = Pinn(initial, plan, by_autograd=True)
    steps = write_plain("pinn", twin, config, inputs, {"pinn/plan": plan.flatten().tolist()})
    np.testing.assert_allclose(train(Pinn(initial, plan), inputs), steps, rtol=1e-9)


def write_tcn(name: str, dense: bool) -> None:
    sizes = tcn.Sizes(24, 20, 5, 16, 2, 3, 3, 8, 128, dense)
    config: dict[str, object] = {f"tcn.{k}": v for k, v in asdict(sizes).items() if k not in ("longest_fft", "dense")}
    config |= {"loss.longest_fft": 128, "tcn.hyperconvolution": "dense" if dense else "depthwise"}
    config |= {"data.sample_rate": 12000}
    write_plain(
        name, tcn.Tcn(initial, sizes), config, [((2, 300, 1), 0, 1), ((2, 3, 11), 0, 1), ((2, 300, 2), 0, 0.01)]
    )


def write_anygrid(optimiser: str) -> None:
    sizes = anygrid.Sizes(units=20, channels=18, layers=4, heads=3, dropout=0)
    twin = anygrid.Anygrid(initial, sizes, muon=optimiser == "muon")
    config: dict[str, object] = {f"anygrid.{key}": value for key, value in asdict(sizes).items()}
    config |= {"data.bins": 32, "optimiser.name": optimiser, "anygrid.setup_directions": 1}
    config |= {"loss.ild_weight": twin.ILD_WEIGHT, "loss.auditory_weight": twin.AUDITORY_WEIGHT}
    config |= {"loss.slope_weight": twin.SLOPE_WEIGHT}
    inputs: Inputs = [((6, 32, 16), 0, 2), ((6, 8, 64), 0, 2), ((6, 8, 14), 0, 2), ((6, 44), 1, 2), ((6, 64), 0, 3)]
    write_plain(f"anygrid2_{optimiser}", twin, config, inputs)


def main() -> None:
    write_srgan()
    write_plain(
        "restorer",
        Restorer(initial, channels=4, units=8, dropout=0),
        {"restorer.channels": 4, "restorer.units": 8, "restorer.dropout": 0, "data.bins": 32},
        [((3, 2, 32), 1, 2), ((3, 2, 32), 0, 2)],
    )
    write_pinn()
    write_plain(
        "field",
        Field(initial, 12, 5),
        {"field.width": 12, "field.latent": 5, "data.bins": 8},
        [((2, 7, 3), 0, 1), ((2, 7, 16), 0, 9), ((2, 9, 3), 0, 1), ((2, 9, 16), 0, 9)],
    )
    write_tcn("tcn", dense=False)
    write_tcn("tcn_dense", dense=True)
    write_anygrid("adamw")
    write_anygrid("muon")


if __name__ == "__main__":
    main()
