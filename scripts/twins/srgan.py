"""The SRGAN in PyTorch. Cubes are [5, batch, i, j, channels], so that the side panels are one channels-last batch."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from twins.common import Maker, Twin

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
    """Gnomonic padding of [batch, 5, channels, i, j]: along j, and then along i from the result."""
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
    return x.unflatten(4, (2, 2, -1)).transpose(3, 4).flatten(4, 5).flatten(2, 3)


class Srgan(Twin):
    """Both networks from 20 directions, and their training step."""

    def __init__(self, sizes: Sizes, make: Maker) -> None:
        super().__init__(make)
        self.sizes = sizes
        self.halos: dict[tuple[int, int], Tensor] = {}

    def banks(self, name: str, *shape: int) -> tuple[Tensor, Tensor]:
        """The side panels' tensor and the top's. Each is a leaf, so that their gradients need no stacking."""
        if f"{name}#0" not in self.tensors:
            for bank, part in enumerate(self.make(name, (2, *shape))):
                self.tensors[f"{name}#{bank}"] = part.clone().requires_grad_()
        return self.tensors[f"{name}#0"], self.tensors[f"{name}#1"]

    def state(self) -> dict[str, Tensor]:
        parts = super().state()
        whole = {name: tensor for name, tensor in parts.items() if "#" not in name}
        return whole | {n[:-2]: torch.stack([t, parts[n[:-1] + "1"]]) for n, t in parts.items() if n.endswith("#0")}

    def pad(self, x: Tensor) -> Tensor:
        """One gather, by an index that pad_cube makes once."""
        _, batch, edge, _, channels = x.shape
        if (batch, edge) not in self.halos:
            rows = torch.arange(5 * batch * edge * edge, device=x.device).view(5, batch, 1, edge, edge)
            self.halos[batch, edge] = pad_cube(rows.transpose(0, 1)).transpose(0, 1).flatten()
        return x.flatten(0, 3).index_select(0, self.halos[batch, edge]).view(5 * batch, edge + 2, edge + 2, channels)

    def conv(self, name: str, x: Tensor, out: int, bias: bool, stride: int = 1) -> Tensor:
        weights = self.banks(f"{name}/weight", out, 3, 3, x.shape[-1])
        biases = self.banks(f"{name}/bias", out) if bias else (None, None)
        panels = self.pad(x).permute(0, 3, 1, 2).split(4 * x.shape[1])
        results = [functional.conv2d(panels[i], weights[i].permute(0, 3, 1, 2), biases[i], stride) for i in range(2)]
        return torch.cat(results).permute(0, 2, 3, 1).unflatten(0, (5, -1))

    def normed(self, name: str, x: Tensor) -> Tensor:
        return self.norm(name, x.flatten(0, 1).permute(0, 3, 1, 2)).permute(0, 2, 3, 1).unflatten(0, (5, -1))

    def generate(self, x: Tensor) -> Tensor:
        width = self.sizes.width
        head = x = self.prelu("generator/head/slope", self.conv("generator/head", x, width, True))
        for block in range(self.sizes.blocks):
            name = f"generator/block{block}"
            y = self.normed(f"{name}/first_norm", self.conv(f"{name}/first", x, width, False))
            y = self.conv(f"{name}/second", self.prelu(f"{name}/slope", y), width, False)
            x = x + self.normed(f"{name}/second_norm", y)
        x = head + self.normed("generator/trunk_norm", self.conv("generator/trunk", x, width, False))
        for doubling in range(3):
            name = f"generator/doubling{doubling}"
            x = self.prelu(f"{name}/slope", shuffle(self.conv(name, x, 4 * width, True)))
        return functional.softplus(self.conv("generator/tail", x, 2 * self.sizes.bins, True))

    def judge(self, x: Tensor) -> Tensor:
        for i, (factor, stride) in enumerate(zip(CRITIC_WIDTHS, CRITIC_STRIDES, strict=True)):
            x = self.conv(f"discriminator/conv{i}", x, factor * self.sizes.critic_width, i == 0, stride)
            x = functional.leaky_relu(self.normed(f"discriminator/norm{i}", x) if i else x, 0.2)
        x = self.dense("discriminator/hidden", x.transpose(0, 1).flatten(1), x.shape[-1])
        return self.dense("discriminator/verdict", functional.leaky_relu(x, 0.2), 1)

    def content(self, generated: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        s = self.sizes
        error = 20 * torch.log10(generated / target)
        lsd = error.square().mean(-1).sqrt().mean()
        ild = (error[..., : s.bins] - error[..., s.bins :]).abs().mean()
        scores = (lsd - s.lsd[0]) / s.lsd[1] + (ild - s.ild[0]) / s.ild[1]
        return lsd, scores * math.hypot(s.lsd[1], s.ild[1]) + s.lsd[0] + s.ild[0]

    def compile(self) -> None:
        for name in ("generate", "judge", "content"):
            self.__dict__[name] = torch.compile(getattr(self, name))

    def freeze_critic(self, frozen: bool) -> None:
        for tensor in self.optimisers["discriminator"].param_groups[0]["params"]:
            tensor.requires_grad_(not frozen)

    def update(self, target: Tensor, with_generator: bool) -> dict[str, Tensor]:
        """One update from magnitudes on the full cube. The generator's forward pass serves both halves."""
        s = self.sizes
        with torch.set_grad_enabled(with_generator):
            generated = self.generate(target[:, :, ::8, ::8].contiguous())
        real, fake = self.judge(target), self.judge(generated.detach())
        critic_loss = functional.softplus(-real).mean() + functional.softplus(fake).mean()
        self.minimise("discriminator", s.discriminator_rate, critic_loss)
        torch.clear_autocast_cache()
        losses = {"discriminator_loss": critic_loss.detach()}
        if not with_generator:
            return losses
        self.freeze_critic(True)
        lsd, content = self.content(generated, target)
        loss = s.content_weight * content + s.adversarial_weight * functional.softplus(-self.judge(generated)).mean()
        self.minimise("generator", s.generator_rate, loss)
        self.freeze_critic(False)
        torch.clear_autocast_cache()
        return losses | {"train_lsd_db": lsd.detach(), "generator_loss": loss.detach()}
