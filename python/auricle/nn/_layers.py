"""The usual layers, with PyTorch's arguments and first values. Channels are last."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from . import functional as F
from ._module import Module
from ._parameter import Buffer, Parameter, constant_parameter, uniform_parameter
from ._tensor import Tensor


def weight_and_bias(shape: Sequence[int], fan_in: int, *bias_shape: int) -> tuple[Parameter, Parameter | None]:
    bound = math.sqrt(1 / max(fan_in, 1))
    return uniform_parameter(bound, *shape), uniform_parameter(bound, *bias_shape) if bias_shape else None


class Linear(Module):
    def __init__(self, in_features: int, out_features: int, bias: bool = True) -> None:
        self.in_features, self.out_features = in_features, out_features
        self.weight, self.bias = weight_and_bias((out_features, in_features), in_features, *[out_features] * bias)

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(x, self.weight, self.bias)


class Embedding(Module):
    def __init__(self, num_embeddings: int, embedding_dim: int) -> None:
        self.weight = constant_parameter(0, num_embeddings, embedding_dim)
        self.weight.normal_()

    def forward(self, indices: Tensor) -> Tensor:
        return F.embedding(indices, self.weight)


class Convolution(Module):
    axes: ClassVar[int]
    function: ClassVar[str]

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        kernel_size: F.Sizes,
        stride: F.Sizes = 1,
        padding: F.Sizes | str = 0,
        *,
        dilation: F.Sizes = 1,
        groups: int = 1,
        bias: bool = True,
    ) -> None:
        taps = tuple(kernel_size) if isinstance(kernel_size, Sequence) else (kernel_size,) * self.axes
        if groups < 1 or in_channels % groups or out_channels % groups:
            raise ValueError(f"groups is {groups}, which must divide both {in_channels} and {out_channels} channels")
        first, last = (in_channels, out_channels) if "transpose" in self.function else (out_channels, in_channels)
        shape = (first, *taps, last // groups)
        self.weight, self.bias = weight_and_bias(shape, math.prod(shape[1:]), *[out_channels] * bias)
        self.options = {"stride": stride, "padding": padding, "dilation": dilation, "groups": groups}

    def forward(self, x: Tensor) -> Tensor:
        y: Tensor = getattr(F, self.function)(x, self.weight, self.bias, **self.options)
        return y


class Conv1d(Convolution):
    """[batch, length, in] -> [batch, length', out]"""

    axes, function = 1, "conv1d"


class Conv2d(Convolution):
    """[batch, height, width, in] -> [batch, height', width', out]"""

    axes, function = 2, "conv2d"


class ConvTranspose1d(Convolution):
    axes, function = 1, "conv_transpose1d"


class ConvTranspose2d(Convolution):
    axes, function = 2, "conv_transpose2d"


class CubeConv(Module):
    """3 × 3 on a cubed sphere: [batch, 5, edge, edge, in] -> [batch, 5, edge / stride, edge / stride, out]"""

    def __init__(self, in_channels: int, out_channels: int, stride: int = 1, bias: bool = True) -> None:
        shape = (2, out_channels, 3, 3, in_channels)
        self.weight, self.bias = weight_and_bias(shape, 9 * in_channels, *shape[: 2 * bias])
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        return F.cube_conv(x, self.weight, self.bias, self.stride)


def scale_and_shift(affine: bool, *shape: int) -> tuple[Parameter | None, Parameter | None]:
    return (constant_parameter(1, *shape), constant_parameter(0, *shape)) if affine else (None, None)


class LayerNorm(Module):
    def __init__(self, normalized_shape: F.Sizes, *, elementwise_affine: bool = True) -> None:
        self.normalized_shape = (
            tuple(normalized_shape) if isinstance(normalized_shape, Sequence) else (normalized_shape,)
        )
        self.weight, self.bias = scale_and_shift(elementwise_affine, *self.normalized_shape)

    def forward(self, x: Tensor) -> Tensor:
        return F.layer_norm(x, self.normalized_shape, self.weight, self.bias)


class GroupNorm(Module):
    def __init__(self, num_groups: int, num_channels: int, *, affine: bool = True) -> None:
        self.num_groups = num_groups
        self.weight, self.bias = scale_and_shift(affine, num_channels)

    def forward(self, x: Tensor) -> Tensor:
        return F.group_norm(x, self.num_groups, self.weight, self.bias)


class BatchNorm(Module):
    """Over all axes but the last. `running` holds the mean and the variance."""

    def __init__(self, num_features: int) -> None:
        self.weight, self.bias = constant_parameter(1, num_features), constant_parameter(0, num_features)
        self.running = Buffer(np.repeat([[0], [1]], num_features, 1))

    def forward(self, x: Tensor) -> Tensor:
        return F.batch_norm(x, self.running, self.weight, self.bias, self.training)


BatchNorm1d = BatchNorm2d = BatchNorm


class PReLU(Module):
    def __init__(self, num_parameters: int = 1, init: float = 0.25) -> None:
        self.weight = constant_parameter(init, num_parameters)

    def forward(self, x: Tensor) -> Tensor:
        return F.prelu(x, self.weight)


class Dropout(Module):
    def __init__(self, p: float = 0.5) -> None:
        if not 0 <= p <= 1:
            raise ValueError(f"p is {p}, expected 0 to 1")
        self.p = p

    def forward(self, x: Tensor) -> Tensor:
        return F.dropout(x, self.p, self.training)


class Function(Module):
    """A function as a layer. The layer's arguments follow the function's tensors."""

    function: ClassVar[Callable[..., Tensor]]

    def __init__(self, *arguments: Any, inplace: bool = False, **options: Any) -> None:  # noqa: ANN401
        self.arguments, self.options = arguments, options

    def forward(self, *tensors: Tensor) -> Tensor:
        return type(self).function(*tensors, *self.arguments, **self.options)


class Identity(Module):
    def forward(self, x: Tensor) -> Tensor:
        return x


class Flatten(Module):
    def __init__(self, start_dim: int = 1, end_dim: int = -1) -> None:
        self.dims = start_dim, end_dim

    def forward(self, x: Tensor) -> Tensor:
        return x.flatten(*self.dims)


class ReLU(Function):
    function = F.relu


class LeakyReLU(Function):
    function = F.leaky_relu


class ELU(Function):
    function = F.elu


class GELU(Function):
    function = F.gelu


class SiLU(Function):
    function = F.silu


class GLU(Function):
    function = F.glu


class Softplus(Function):
    function = F.softplus


class Tanh(Function):
    function = F.tanh


class Sigmoid(Function):
    function = F.sigmoid


class Softmax(Function):
    function = F.softmax


class LogSoftmax(Function):
    function = F.log_softmax


class MaxPool1d(Function):
    function = F.max_pool1d


class MaxPool2d(Function):
    function = F.max_pool2d


class AvgPool1d(Function):
    function = F.avg_pool1d


class AvgPool2d(Function):
    function = F.avg_pool2d


class PixelShuffle(Function):
    function = F.pixel_shuffle


class MSELoss(Function):
    function = F.mse_loss


class L1Loss(Function):
    function = F.l1_loss


class SmoothL1Loss(Function):
    function = F.smooth_l1_loss


class BCEWithLogitsLoss(Function):
    function = F.binary_cross_entropy_with_logits


class CrossEntropyLoss(Function):
    function = F.cross_entropy
