"""The restorer in PyTorch: both ears' networks, with channels-last convolutions."""

import torch
from torch import Tensor
from torch.nn import functional

from twins.common import Maker, Twin


class Restorer(Twin):
    def __init__(self, make: Maker, channels: int = 8, units: int = 256, dropout: float = 0.2) -> None:
        super().__init__(make, rate=1e-4, weight_decay=0.001)
        self.channels = channels
        self.units = units
        self.dropout = dropout

    def convolve(self, ear: str, x: Tensor) -> Tensor:
        x = x[..., None].permute(0, 3, 1, 2)
        widths = [1, *(self.channels << i for i in range(5))]
        for i in range(5):
            weight = self.tensor(f"{ear}/down{i}/weight", widths[i + 1], 2 if i == 4 else 1, 5, widths[i])
            x = functional.conv2d(x, weight.permute(0, 3, 1, 2), self.tensor(f"{ear}/down{i}/bias", widths[i + 1]))
            x = self.norm(f"{ear}/down{i}_norm", x).relu_()
        for i in reversed(range(5)):
            weight = self.tensor(f"{ear}/up{i}/weight", widths[i + 1], 1, 5, widths[i]).permute(0, 3, 1, 2)
            x = functional.conv_transpose2d(x, weight, self.tensor(f"{ear}/up{i}/bias", widths[i]))
            if i:
                x = self.norm(f"{ear}/up{i}_norm", x).relu_()
        return x.flatten(1)

    def connect(self, ear: str, x: Tensor) -> Tensor:
        widths = [*(factor * self.units for factor in (2, 4, 2, 1)), x.shape[-1]]
        x = x.flatten(1)
        for i, width in enumerate(widths):
            x = functional.leaky_relu(self.dense(f"{ear}/dense{i}", x, width), 0.01)
            if 0 < i < 4:
                x = functional.dropout(x, self.dropout)
        return x

    def loss(self, *inputs: Tensor) -> Tensor:
        magnitude_db, target = inputs
        bins = magnitude_db.shape[-1]
        scales = self.tensor("scales", 4, 2, bins)
        x = (magnitude_db - scales[0]) / scales[1]
        votes = [torch.cat([self.convolve(ear, x), self.connect(ear, x)], 1) for ear in ("left", "right")]
        restored = torch.stack([self.dense("left/vote", votes[0], bins), self.dense("right/vote", votes[1], bins)], 1)
        return 2 * functional.smooth_l1_loss(restored, target)
