"""The HRTF field in PyTorch, whose latent vector comes from autograd and not from a gradient written out."""

import torch
from torch import Tensor
from torch.nn import functional

from twins.common import Maker, Twin


class Field(Twin):
    def __init__(self, make: Maker, width: int, latent: int) -> None:
        super().__init__(make, rate=1e-4)
        self.width = width
        self.latent = latent

    def run(self, directions: Tensor, latent: Tensor, out: int) -> Tensor:
        shift = functional.linear(latent, self.tensor("latent/weight", self.width, self.latent))
        x = torch.sin(30 * (self.dense("layer0", directions, self.width) + shift))
        return self.dense("layer2", torch.sin(30 * self.dense("layer1", x, self.width)), out)

    def loss(self, *inputs: Tensor) -> Tensor:
        known, magnitude_db, wanted, target = inputs
        out = magnitude_db.shape[-1]
        mean = self.tensor("mean", out)
        zero = known.new_zeros(len(known), 1, self.latent).requires_grad_()
        errors = (self.run(known, zero, out) - (magnitude_db - mean) / 10).square().mean((1, 2))
        (gradient,) = torch.autograd.grad(errors.sum(), zero, create_graph=True)
        return functional.mse_loss(10 * self.run(wanted, -gradient, out) + mean, target)
