"""The SRGAN in PyTorch. Cubes are [batch, 5, channels, i, j]; parameters carry Auricle's names and layouts."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

CRITIC_WIDTHS = (1, 1, 2, 2, 4, 4, 8, 8)
CRITIC_STRIDES = (1, 1, 1, 2, 1, 2, 1, 2)


@dataclass
class Sizes:
    """The network's sizes, and the loss's constants."""

    bins: int
    width: int
    blocks: int
    critic_width: int
    content_weight: float
    adversarial_weight: float
    generator_rate: float
    discriminator_rate: float
    lsd: tuple[float, float]
    ild: tuple[float, float]


def pad_cube(x: Tensor) -> Tensor:
    """Gnomonic padding: along j, and then along i from the result."""
    p0, p1, p2, p3, top = x.unbind(1)
    above = [top[..., 0], top[..., -1, :], top[..., -1].flip(-1), top[..., 0, :].flip(-1), p2[..., -1].flip(-1)]
    below = [p0[..., 0], p1[..., 0], p2[..., 0], p3[..., 0], p0[..., -1]]
    tall = torch.cat([torch.stack(below, 1)[..., None], x, torch.stack(above, 1)[..., None]], -1)
    t0, t1, t2, t3, _ = tall.unbind(1)
    before = [t3[..., -1, :], t0[..., -1, :], t1[..., -1, :], t2[..., -1, :]]
    after = [t1[..., 0, :], t2[..., 0, :], t3[..., 0, :], t0[..., 0, :]]
    before.append(torch.cat([p0[..., :1, -1], p3[..., -1].flip(-1), p2[..., -1:, -1]], -1))
    after.append(torch.cat([p0[..., -1:, -1], p1[..., -1], p2[..., :1, -1]], -1))
    return torch.cat([torch.stack(before, 1)[..., None, :], tall, torch.stack(after, 1)[..., None, :]], -2)


def shuffle(x: Tensor) -> Tensor:
    """Pixel shuffle by 2, with channels ordered (row, column, channel)."""
    torch_order = x.unflatten(2, (4, -1)).transpose(2, 3).flatten(2, 3)
    return functional.pixel_shuffle(torch_order, 2)


class Srgan:
    """Both networks from 20 directions, and their training step. Tensors are made on first use by `make`."""

    def __init__(self, sizes: Sizes, make: Callable[[str, tuple[int, ...]], Tensor]) -> None:
        self.sizes = sizes
        self.make = make
        self.tensors: dict[str, Tensor] = {}
        self.optimisers: dict[str, torch.optim.Adam] = {}

    def tensor(self, name: str, *shape: int) -> Tensor:
        if name not in self.tensors:
            self.tensors[name] = self.make(name, shape).requires_grad_(not name.endswith("running"))
        return self.tensors[name]

    def conv(self, name: str, x: Tensor, out: int, bias: bool, stride: int = 1) -> Tensor:
        weight = self.tensor(f"{name}/weight", 2, out, 3, 3, x.shape[2]).permute(0, 1, 4, 2, 3)
        biases = self.tensor(f"{name}/bias", 2, out).unbind() if bias else (None, None)
        x = pad_cube(x)
        sides = functional.conv2d(x[:, :4].flatten(0, 1), weight[0], biases[0], stride)
        top = functional.conv2d(x[:, 4], weight[1], biases[1], stride)
        return torch.cat([sides.unflatten(0, (-1, 4)), top[:, None]], 1)

    def norm(self, name: str, x: Tensor) -> Tensor:
        channels = x.shape[2]
        scale, shift = self.tensor(f"{name}/scale", channels), self.tensor(f"{name}/shift", channels)
        mean, variance = self.tensor(f"{name}/running", 2, channels)
        return functional.batch_norm(x.flatten(0, 1), mean, variance, scale, shift, training=True).view(x.shape)

    def prelu(self, name: str, x: Tensor) -> Tensor:
        return functional.prelu(x, self.tensor(f"{name}/slope", 1))

    def dense(self, name: str, x: Tensor, out: int) -> Tensor:
        return functional.linear(x, self.tensor(f"{name}/weight", out, x.shape[1]), self.tensor(f"{name}/bias", out))

    def generate(self, x: Tensor) -> Tensor:
        width = self.sizes.width
        head = x = self.prelu("generator/head", self.conv("generator/head", x, width, True))
        for block in range(self.sizes.blocks):
            name = f"generator/block{block}"
            y = self.prelu(name, self.norm(f"{name}/first_norm", self.conv(f"{name}/first", x, width, False)))
            x = x + self.norm(f"{name}/second_norm", self.conv(f"{name}/second", y, width, False))
        x = head + self.norm("generator/trunk_norm", self.conv("generator/trunk", x, width, False))
        for doubling in range(3):
            name = f"generator/doubling{doubling}"
            x = self.prelu(name, shuffle(self.conv(name, x, 4 * width, True)))
        return functional.softplus(self.conv("generator/tail", x, 2 * self.sizes.bins, True))

    def judge(self, x: Tensor, label: float) -> Tensor:
        for i, (factor, stride) in enumerate(zip(CRITIC_WIDTHS, CRITIC_STRIDES, strict=True)):
            x = self.conv(f"discriminator/conv{i}", x, factor * self.sizes.critic_width, i == 0, stride)
            x = functional.leaky_relu(self.norm(f"discriminator/norm{i}", x) if i else x, 0.2)
        x = self.dense("discriminator/hidden", x.permute(0, 1, 3, 4, 2).flatten(1), x.shape[2])
        logits = self.dense("discriminator/verdict", functional.leaky_relu(x, 0.2), 1)
        return functional.binary_cross_entropy_with_logits(logits, torch.full_like(logits, label))

    def minimise(self, network: str, rate: float, loss: Tensor) -> None:
        learned = [t for name, t in self.tensors.items() if name.startswith(network) and t.requires_grad]
        if network not in self.optimisers:
            self.optimisers[network] = torch.optim.Adam(learned, rate)
        self.optimisers[network].zero_grad()
        torch.autograd.backward(loss, inputs=learned)
        self.optimisers[network].step()

    def step(self, target: Tensor, with_generator: bool) -> dict[str, float]:
        """One update from magnitudes on the full cube."""
        s = self.sizes
        with torch.set_grad_enabled(with_generator):
            generated = self.generate(target[..., ::8, ::8])
        critic_loss = self.judge(target, 1) + self.judge(generated.detach(), 0)
        self.minimise("discriminator", s.discriminator_rate, critic_loss)
        losses = {"discriminator_loss": critic_loss.item()}
        if not with_generator:
            return losses
        error = 20 * torch.log10(generated / target)
        lsd = error.square().mean(2).sqrt().mean()
        ild = (error[:, :, : s.bins] - error[:, :, s.bins :]).abs().mean()
        scores = (lsd - s.lsd[0]) / s.lsd[1] + (ild - s.ild[0]) / s.ild[1]
        content = scores * math.hypot(s.lsd[1], s.ild[1]) + s.lsd[0] + s.ild[0]
        loss = s.content_weight * content + s.adversarial_weight * self.judge(generated, 1)
        self.minimise("generator", s.generator_rate, loss)
        return losses | {"train_lsd_db": lsd.item(), "generator_loss": loss.item()}
