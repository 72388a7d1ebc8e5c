"""The TCN in PyTorch. Activations are [batch, frames, channels], so that each 1x1 convolution is one matrix product."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from twins.common import Maker, Twin


@dataclass
class Sizes:
    """The defaults are the paper's."""

    bases: int = 512
    taps: int = 40
    stride: int = 10
    channels: int = 128
    stacks: int = 3
    layers: int = 8
    hyper_taps: int = 4
    adaptor_units: int = 32
    longest_fft: int = 2048
    dense: bool = False


class Tcn(Twin):
    def __init__(self, make: Maker, sizes: Sizes) -> None:
        super().__init__(make, rate=1e-4)
        self.sizes = sizes

    def hyperconvolve(self, name: str, x: Tensor, codes: Tensor, dilation: int) -> Tensor:
        s = self.sizes
        batch, frames, channels = x.shape
        rows = s.hyper_taps * (channels if s.dense else 1)
        hidden = self.dense(f"{name}/adaptor", codes, s.adaptor_units).relu()
        filters = self.dense(f"{name}/generator", hidden, (rows + 1) * channels).unflatten(2, (-1, channels))
        *weights, y = filters.split(rows // s.hyper_taps, 2)
        padded = functional.pad(x, (0, 0, (s.hyper_taps - 1) * dilation, 0))
        for tap, weight in enumerate(weights):
            part = padded[:, tap * dilation : tap * dilation + frames].unflatten(1, (codes.shape[1], -1))
            y = y + part @ weight if s.dense else torch.addcmul(y, part, weight)
        return y.reshape(batch, frames, channels)

    def find_masks(self, x: Tensor, codes: Tensor) -> Tensor:
        s = self.sizes
        x = self.dense("bottleneck", x, s.channels)
        skips = x.new_zeros(())
        for i in range(s.stacks * s.layers):
            name = f"block{i}"
            y = self.prelu(f"{name}/mix_slope", self.dense(f"{name}/mix", x, s.channels))
            y = self.prelu(f"{name}/hyper_slope", self.hyperconvolve(name, y, codes, 1 << i % s.layers))
            skips = skips + self.dense(f"{name}/skip", y, s.channels)
            if i + 1 < s.stacks * s.layers:
                x = x + self.dense(f"{name}/residual", y, s.channels)
        return self.dense("mask", self.prelu("mask/slope", skips), 2 * s.bases).unflatten(2, (2, -1))

    def render(self, mono: Tensor, codes: Tensor) -> Tensor:
        """-> [batch * 2, samples]"""
        s = self.sizes
        analysis = functional.normalize(self.tensor("encoder/weight", s.bases, s.taps))
        synthesis = functional.normalize(self.tensor("decoder/weight", s.bases, s.taps))
        frames = functional.pad(mono[..., 0], (s.taps - s.stride, 0)).unfold(1, s.taps, s.stride)
        x = self.prelu("encoder/slope", functional.linear(frames, analysis))
        gain = self.tensor("decoder/gain", 1) * s.stride / s.bases
        pieces = (self.find_masks(x, codes) * x[:, :, None]) @ (synthesis * gain)
        length = mono.shape[1] + s.taps - s.stride
        summed = functional.fold(pieces.permute(0, 2, 3, 1).flatten(0, 1), (1, length), (1, s.taps), stride=s.stride)
        return summed[:, 0, 0, : mono.shape[1]]

    def compile(self) -> None:
        """The compiler has no code for complex numbers, so the loss stays eager."""
        self.__dict__["render"] = torch.compile(self.render)

    def loss(self, *inputs: Tensor) -> Tensor:
        mono, codes, target = inputs
        error = self.render(mono, codes) - target.transpose(1, 2).flatten(0, 1)
        total = error.new_zeros(())
        for size in (self.sizes.longest_fft >> i for i in range(4)):
            window = torch.hann_window(size, dtype=error.dtype, device=error.device)
            spectra = torch.stft(error, size, size // 4, window=window, pad_mode="constant", return_complex=True)
            total = total + 2 * spectra.abs().mean()
        return total
