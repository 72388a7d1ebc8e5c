"""Ops as functions, with the names of torch.nn.functional. Channels are last."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._library import Error, c_integer
from . import _indexing, _native
from ._creation import cat, eye, full
from ._tensor import Tensor, apply, apply_random, as_tensor, is_mask

Sizes = int | Sequence[int]
MAX_SIZE = 1 << 20  # of a stride, a window and the like, so that their products fit C's int
PAD_MODES: dict[str, Any] = {"reflect": "reflect", "replicate": "edge", "circular": "wrap"}  # as NumPy calls them

relu, tanh, sigmoid = Tensor.relu, Tensor.tanh, Tensor.sigmoid
softmax, log_softmax = Tensor.softmax, Tensor.log_softmax


def _size(name: str, value: int, least: int) -> int:
    if not least <= c_integer(name, value) <= MAX_SIZE:
        raise ValueError(f"{name} is {value}, expected {least} to {MAX_SIZE}")
    return value


def _by_axis(name: str, sizes: Sizes, axes: int, least: int) -> Any:  # noqa: ANN401
    values = list(sizes) if isinstance(sizes, Sequence) else [sizes] * axes
    if len(values) != axes:
        raise ValueError(f"{name} is {sizes}, expected one number or {axes}")
    return _native.Pair(*(_size(name, value, least) for value in values))


# Activations


def leaky_relu(x: Tensor, negative_slope: float = 0.01) -> Tensor:
    return apply("leaky_relu", x, negative_slope)


def prelu(x: Tensor, weight: Tensor) -> Tensor:
    return apply("prelu", x, weight)


def gelu(x: Tensor) -> Tensor:
    return apply("gelu", x)


def silu(x: Tensor) -> Tensor:
    return apply("silu", x)


def softplus(x: Tensor) -> Tensor:
    return apply("softplus", x)


def elu(x: Tensor, alpha: float = 1) -> Tensor:
    return x.where(x > 0, (x.clamp(max=0).exp() - 1) * alpha)


def glu(x: Tensor, dim: int = -1) -> Tensor:
    values, gate = x.split([x.size(dim) // 2] * 2, dim)
    return values * gate.sigmoid()


def swiglu(values: Tensor, gate: Tensor, shift: Tensor) -> Tensor:
    """values * silu(gate + shift), in one pass: [batch, length, channels], and a shift of [batch, 1, channels]."""
    return apply("swiglu", values, gate, shift)


def decibels(x: Tensor, floor: float = 1e-6) -> Tensor:
    """20 log10(max(x, floor))"""
    return apply("decibels", x, floor)


def dropout(x: Tensor, p: float = 0.5, training: bool = True) -> Tensor:
    return apply_random("dropout", x, p) if training else x


# Layers


def linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    return apply("linear", x, weight, bias)


def linear_add(x: Tensor, weight: Tensor, bias: Tensor | None, residual: Tensor) -> Tensor:
    """residual + linear(x, weight, bias), in one pass."""
    return apply("linear_add", x, weight, bias, residual)


def embedding(indices: Tensor | ArrayLike, weight: Tensor) -> Tensor:
    index = as_tensor(indices, weight)
    return weight.index_select(0, index.reshape(-1)).reshape(*index.shape, *weight.shape[1:])


def one_hot(indices: Tensor | ArrayLike, num_classes: int) -> Tensor:
    index = as_tensor(indices)
    return embedding(index, eye(num_classes, index.device))


def _convolve(
    op: str,
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    stride: Sizes,
    padding: Sizes | str,
    dilation: Sizes,
    groups: int,
) -> Tensor:
    axes = 1 if op.endswith("1d") else 2
    options = _native.ConvOptions(_by_axis("stride", stride, axes, 1), _by_axis("dilation", dilation, axes, 1))
    options.groups = _size("groups", groups, 1)
    if padding == "same" and "transpose" not in op and max(options.stride) == 1:
        spans = [step * (taps - 1) for step, taps in zip(options.dilation, weight.shape[1:-1], strict=False)]
        options.before = _by_axis("padding", [span // 2 for span in spans], axes, 0)
        options.after = _by_axis("padding", [span - span // 2 for span in spans], axes, 0)
    elif not isinstance(padding, str):
        options.before = options.after = _by_axis("padding", padding, axes, 0)
    elif padding != "valid":
        raise ValueError(f"padding is '{padding}', expected a number, 'valid', or 'same' for a stride of 1")
    return apply(op, x, weight, bias, options)


def conv1d(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Sizes = 1,
    padding: Sizes | str = 0,
    dilation: Sizes = 1,
    groups: int = 1,
) -> Tensor:
    """x: [batch, length, in], weight: [out, taps, in / groups]"""
    return _convolve("conv1d", x, weight, bias, stride, padding, dilation, groups)


def conv2d(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Sizes = 1,
    padding: Sizes | str = 0,
    dilation: Sizes = 1,
    groups: int = 1,
) -> Tensor:
    """x: [batch, height, width, in], weight: [out, rows, columns, in / groups]"""
    return _convolve("conv2d", x, weight, bias, stride, padding, dilation, groups)


def conv_transpose1d(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Sizes = 1,
    padding: Sizes = 0,
    *,
    dilation: Sizes = 1,
    groups: int = 1,
) -> Tensor:
    """x: [batch, length, in], weight: [in, taps, out / groups]"""
    return _convolve("conv_transpose1d", x, weight, bias, stride, padding, dilation, groups)


def conv_transpose2d(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Sizes = 1,
    padding: Sizes = 0,
    *,
    dilation: Sizes = 1,
    groups: int = 1,
) -> Tensor:
    """x: [batch, height, width, in], weight: [in, rows, columns, out / groups]"""
    return _convolve("conv_transpose2d", x, weight, bias, stride, padding, dilation, groups)


def _pool(op: str, x: Tensor, size: Sizes, stride: Sizes | None, padding: Sizes) -> Tensor:
    axes = 1 if op.endswith("1d") else 2
    steps = _by_axis("stride", size if stride is None else stride, axes, 1)
    options = _native.PoolingOptions(
        _by_axis("kernel_size", size, axes, 1), steps, _by_axis("padding", padding, axes, 0)
    )
    return apply(op, x, options)


def max_pool1d(x: Tensor, kernel_size: Sizes, stride: Sizes | None = None, padding: Sizes = 0) -> Tensor:
    return _pool("max_pool1d", x, kernel_size, stride, padding)


def max_pool2d(x: Tensor, kernel_size: Sizes, stride: Sizes | None = None, padding: Sizes = 0) -> Tensor:
    return _pool("max_pool2d", x, kernel_size, stride, padding)


def avg_pool1d(x: Tensor, kernel_size: Sizes, stride: Sizes | None = None, padding: Sizes = 0) -> Tensor:
    return _pool("avg_pool1d", x, kernel_size, stride, padding)


def avg_pool2d(x: Tensor, kernel_size: Sizes, stride: Sizes | None = None, padding: Sizes = 0) -> Tensor:
    return _pool("avg_pool2d", x, kernel_size, stride, padding)


def pixel_shuffle(x: Tensor, upscale_factor: int) -> Tensor:
    """The last axis runs over (row in the block, column in the block, channel)."""
    return apply("pixel_shuffle", x, min(_size("upscale_factor", upscale_factor, 1), 1 << 15))


def pad(x: Tensor, pad: Sequence[int], mode: str = "constant", value: float = 0) -> Tensor:
    """`pad` has the counts before and after the last axis, then the one before it, and so on."""
    if mode != "constant" and mode not in PAD_MODES:
        raise ValueError(f"mode is {mode!r}, expected constant, {', '.join(PAD_MODES)}")
    if len(pad) % 2 or len(pad) > 2 * x.ndim or min(pad, default=0) < 0:
        raise ValueError(f"pad is {list(pad)}, expected two counts of 0 or more for each of up to {x.ndim} axes")
    for axis, before, after in zip(reversed(range(x.ndim)), pad[::2], pad[1::2], strict=False):
        if mode in PAD_MODES:
            x = x.index_select(axis, np.pad(np.arange(x.shape[axis]), (before, after), PAD_MODES[mode]))
            continue
        head, tail = x.shape[:axis], x.shape[axis + 1 :]
        margins = [[full((*head, count, *tail), value, device=x.device)] if count else [] for count in (before, after)]
        x = cat([*margins[0], x, *margins[1]], axis)
    return x


# Norms


def layer_norm(x: Tensor, normalized_shape: Sizes, weight: Tensor | None = None, bias: Tensor | None = None) -> Tensor:
    """With an epsilon of 1e-5, as the other norms have."""
    sizes = tuple(normalized_shape) if isinstance(normalized_shape, Sequence) else (normalized_shape,)
    if x.shape[-len(sizes) :] != sizes:
        raise Error(f"layer_norm: found {list(x.shape)}, expected a shape that ends with {list(sizes)}")
    if len(sizes) == 1:
        return apply("layer_norm", x, weight, bias)
    scale, shift = (None if each is None else each.reshape(-1) for each in (weight, bias))
    return apply("layer_norm", x.flatten(-len(sizes)), scale, shift).reshape(x.shape)


def group_norm(x: Tensor, num_groups: int, weight: Tensor | None = None, bias: Tensor | None = None) -> Tensor:
    return apply("group_norm", x, num_groups, weight, bias)


def batch_norm(
    x: Tensor,
    running: Tensor,
    weight: Tensor,
    bias: Tensor,
    training: bool = False,
    negative_slope: float = 1,
    parts: int = 1,
) -> Tensor:
    """running: [2, channels], the mean and the variance, which training updates.

    A leaky ReLU follows in the same pass, unless its slope is 1. With `parts`, each such run of the batch is
    normalised by itself.
    """
    if parts == 1:
        return apply("batch_norm", x, (weight, bias, running), negative_slope, training=training)
    return apply("ghost_batch_norm", x, (weight, bias, running), negative_slope, parts, training=training)


def normalize(x: Tensor, p: float = 2, dim: int = 1, eps: float = 1e-12) -> Tensor:
    return x / x.norm(p, dim, True).clamp(min=eps)


def cosine_similarity(x1: Tensor, x2: Tensor, dim: int = 1, eps: float = 1e-8) -> Tensor:
    x1, x2 = (x[(None,) * (max(x1.ndim, x2.ndim) - x.ndim)] for x in (x1, x2))
    return (normalize(x1, 2, dim, eps) * normalize(x2, 2, dim, eps)).sum(dim)


# Sequences


def attention(
    query: Tensor, key: Tensor, value: Tensor, heads: int = 1, bias: Tensor | None = None, mask: Tensor | None = None
) -> Tensor:
    """Multi-head attention without its projections. Each head takes an equal run of the channels.

    query: [batch, queries, channels], key: [batch, keys, channels], value: [batch, keys, out].
    `bias` and `mask` broadcast to [batch, heads, queries, keys], and only the keys whose mask is true count.
    """
    return apply("attention", query, key, value, heads, bias, mask)


def scaled_dot_product_attention(
    query: Tensor, key: Tensor, value: Tensor, attn_mask: Tensor | None = None, *, scale: float | None = None
) -> Tensor:
    """For tensors of [..., length, channels]. A mask says which keys count, and any other tensor is added."""
    logits = (query * (query.size(-1) ** -0.5 if scale is None else scale)) @ key.mT
    if attn_mask is None:
        return logits.softmax(-1) @ value
    if is_mask(attn_mask):
        return logits.where(attn_mask, -1e30).softmax(-1).where(attn_mask, 0) @ value
    return (logits + attn_mask).softmax(-1) @ value


def lstm(x: Tensor, weights: Sequence[Tensor], reverse: bool = False) -> Tensor:
    """x: [batch, length, in], from a state of zeros. weights: weight_ih, weight_hh, bias_ih and bias_hh."""
    weight_ih, weight_hh, bias_ih, bias_hh = weights
    return apply("lstm", x, (weight_ih, weight_hh, bias_ih, bias_hh), bool(reverse))


def gru(x: Tensor, weights: Sequence[Tensor], reverse: bool = False) -> Tensor:
    weight_ih, weight_hh, bias_ih, bias_hh = weights
    return apply("gru", x, (weight_ih, weight_hh, bias_ih, bias_hh), bool(reverse))


def stft(x: Tensor, n_fft: int, hop_length: int) -> Tensor:
    """[batch, length, channels] -> [batch, channels, frames, real and imaginary, n_fft / 2 + 1], with a Hann window."""
    return apply("stft", x, _size("n_fft", n_fft, 1), _size("hop_length", hop_length, 1))


# The papers' ops. nn/ops.h gives their shapes.


def cube_pad(x: Tensor) -> Tensor:
    return apply("cube_pad", x)


def cube_conv(x: Tensor, weight: Tensor, bias: Tensor | None = None, stride: int = 1) -> Tensor:
    return apply("cube_conv", x, weight, bias, _size("stride", stride, 1))


def hyperconv(x: Tensor, filters: Tensor, taps: int, dilation: int = 1) -> Tensor:
    return apply("hyperconv", x, filters, _size("taps", taps, 1), _size("dilation", dilation, 1))


def prelu_hyperconv(
    x: Tensor, filters: Tensor, inner_slope: Tensor, outer_slope: Tensor, taps: int, dilation: int = 1
) -> Tensor:
    sizes = _size("taps", taps, 1), _size("dilation", dilation, 1)
    return apply("prelu_hyperconv", x, filters, inner_slope, outer_slope, *sizes)


def _checked_plan(coordinates: Tensor, plan: Tensor | ArrayLike, depth: int, width: int) -> tuple[Any, _native.MlpSize]:
    """The kernels take their loops' bounds from the plan, so they get a copy that nothing can change."""
    rows = as_tensor(plan).numpy().reshape(-1, 4)
    _indexing.checked(rows[:, 0], _size("width", width, 1) + 1, False)
    _indexing.checked(rows[:, 1], len(coordinates), False)
    return rows, _native.MlpSize(_size("depth", depth, 1), width)


def batched_mlp(coordinates: Tensor, weights: Tensor, plan: Tensor | ArrayLike, depth: int, width: int) -> Tensor:
    """Many small tanh networks: [networks, values and Laplacians, points]."""
    return apply("batched_mlp_forward", coordinates, weights, *_checked_plan(coordinates, plan, depth, width))


def helmholtz_loss(
    coordinates: Tensor, weights: Tensor, plan: Tensor | ArrayLike, depth: int, width: int, targets: Tensor
) -> Tensor:
    return apply("helmholtz_loss", coordinates, weights, *_checked_plan(coordinates, plan, depth, width), targets)


# Losses. Unlike PyTorch's, they refuse to broadcast, which is nearly always a slip.


def _error(name: str, x: Tensor, target: Tensor | ArrayLike) -> Tensor:
    wanted = as_tensor(target, x)
    if wanted.shape != x.shape:
        raise Error(f"{name}: found {list(x.shape)} and a target of {list(wanted.shape)}, expected one shape")
    return x - wanted


def _reduced(losses: Tensor, reduction: str) -> Tensor:
    if reduction not in ("mean", "sum", "none"):
        raise ValueError(f"reduction is '{reduction}', expected mean, sum or none")
    return losses.mean() if reduction == "mean" else losses.sum() if reduction == "sum" else losses


def mse_loss(x: Tensor, target: Tensor | ArrayLike, reduction: str = "mean") -> Tensor:
    return _reduced(_error("mse_loss", x, target).square(), reduction)


def l1_loss(x: Tensor, target: Tensor | ArrayLike, reduction: str = "mean") -> Tensor:
    return _reduced(_error("l1_loss", x, target).abs(), reduction)


def smooth_l1_loss(x: Tensor, target: Tensor | ArrayLike, reduction: str = "mean") -> Tensor:
    return _reduced(apply("smooth_l1", _error("smooth_l1_loss", x, target)), reduction)


def binary_cross_entropy_with_logits(x: Tensor, target: Tensor | ArrayLike, reduction: str = "mean") -> Tensor:
    _error("binary_cross_entropy_with_logits", x.detach(), target)
    return _reduced(softplus(x) - x * target, reduction)


def cross_entropy(x: Tensor, target: Tensor | ArrayLike, reduction: str = "mean") -> Tensor:
    """x: [..., classes], and target: [...], the indices of the right ones."""
    classes = as_tensor(target, x)
    if classes.shape != x.shape[:-1]:
        raise Error(
            f"cross_entropy: found {list(x.shape)} and {list(classes.shape)}, expected [..., classes] and [...]"
        )
    return _reduced(-x.log_softmax(-1).gather(-1, classes.unsqueeze(-1)).squeeze(-1), reduction)


def lsd_loss(x_db: Tensor, target_db: Tensor | ArrayLike) -> Tensor:
    """The log-spectral distortion: the mean of the root mean square error along the last axis."""
    return apply("rms_loss", _error("lsd_loss", x_db, target_db)).reshape(())


def stft_loss(x: Tensor, target: Tensor, n_fft: int = 2048, scales: int = 1) -> Tensor:
    """The mean complex difference of two spectrograms, summed over `scales` sizes that halve from `n_fft`."""
    if not 1 <= scales <= math.log2(_size("n_fft", n_fft, 16)) - 3:
        raise ValueError(f"scales is {scales}, expected from 1 up to as many as leave an FFT of 16")
    return apply("stft_loss", x, target, n_fft, scales).reshape(())
