"""What the twins share. Parameters carry Auricle's names and layouts, and are made on first use."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

Maker = Callable[[str, tuple[int, ...]], Tensor]
BUFFERS = ("running", "scales", "mean", "gain", "prior")


class Twin:
    """A network's tensors, and Adam over them."""

    def __init__(self, make: Maker, rate: float = 1e-3, weight_decay: float = 0) -> None:
        self.make = make
        self.rate = rate
        self.weight_decay = weight_decay
        self.tensors: dict[str, Tensor] = {}
        self.optimisers: dict[str, torch.optim.Adam] = {}

    def tensor(self, name: str, *shape: int) -> Tensor:
        if name not in self.tensors:
            self.tensors[name] = self.make(name, shape).requires_grad_(not name.endswith(BUFFERS))
        return self.tensors[name]

    def state(self) -> dict[str, Tensor]:
        return {name: tensor.detach() for name, tensor in self.tensors.items()}

    def dense(self, name: str, x: Tensor, out: int) -> Tensor:
        return functional.linear(x, self.tensor(f"{name}/weight", out, x.shape[-1]), self.tensor(f"{name}/bias", out))

    def prelu(self, name: str, x: Tensor) -> Tensor:
        return functional.prelu(x, self.tensor(name, 1))

    def norm(self, name: str, x: Tensor) -> Tensor:
        """Batch norm of [batch, channels, ...]."""
        channels = x.shape[1]
        scale, shift = self.tensor(f"{name}/scale", channels), self.tensor(f"{name}/shift", channels)
        running = self.tensor(f"{name}/running", 2, channels)
        return functional.batch_norm(x, running[0], running[1], scale, shift, training=True)

    def minimise(self, prefix: str, rate: float, loss: Tensor) -> None:
        learned = [t for name, t in self.tensors.items() if name.startswith(prefix) and t.requires_grad]
        if prefix not in self.optimisers:
            self.optimisers[prefix] = torch.optim.Adam(learned, rate, weight_decay=self.weight_decay, fused=True)
        torch.autograd.backward(loss, inputs=learned)
        self.optimisers[prefix].step()
        self.optimisers[prefix].zero_grad()

    def loss(self, *inputs: Tensor) -> Tensor:
        raise NotImplementedError

    def compile(self) -> None:
        """Call this after one step, when every tensor exists."""
        self.__dict__["loss"] = torch.compile(self.loss)

    def step(self, *inputs: Tensor) -> Tensor:
        loss = self.loss(*inputs)
        self.minimise("", self.rate, loss)
        return loss.detach()
