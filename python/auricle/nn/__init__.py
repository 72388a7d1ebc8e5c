"""Tensors, layers and optimisers on Auricle's engine, with PyTorch's names and meanings, and channels last.

It stands for both `torch` and `torch.nn`. docs/python_models.md lists the differences.
"""

from . import functional, init, optim
from ._creation import (
    arange,
    cat,
    detect_anomaly,
    einsum,
    enable_grad,
    eye,
    full,
    full_like,
    is_grad_enabled,
    linspace,
    manual_seed,
    no_grad,
    ones,
    ones_like,
    rand,
    rand_like,
    randn,
    randn_like,
    set_default_device,
    set_grad_enabled,
    stack,
    tensor,
    where,
    zeros,
    zeros_like,
)
from ._layers import (
    ELU,
    GELU,
    GLU,
    AvgPool1d,
    AvgPool2d,
    BatchNorm,
    BatchNorm1d,
    BatchNorm2d,
    BCEWithLogitsLoss,
    Conv1d,
    Conv2d,
    ConvTranspose1d,
    ConvTranspose2d,
    CrossEntropyLoss,
    CubeConv,
    Dropout,
    Embedding,
    Flatten,
    GroupNorm,
    Identity,
    L1Loss,
    LayerNorm,
    LeakyReLU,
    Linear,
    LogSoftmax,
    MaxPool1d,
    MaxPool2d,
    MSELoss,
    PixelShuffle,
    PReLU,
    ReLU,
    Sigmoid,
    SiLU,
    SmoothL1Loss,
    Softmax,
    Softplus,
    Tanh,
)
from ._module import Module, ModuleList, Sequential
from ._parameter import Buffer, Parameter
from ._sequences import GRU, LSTM, MultiheadAttention
from ._tensor import Tensor
from ._upsampler import Listener, Upsampler
from .optim import SGD, Adam, AdamW, Muon, clip_grad_norm_

# Methods that PyTorch has as functions too.
abs = Tensor.abs
acos = Tensor.acos
argmax = Tensor.argmax
asin = Tensor.asin
chunk = Tensor.chunk
clamp = Tensor.clamp
cos = Tensor.cos
exp = Tensor.exp
flatten = Tensor.flatten
gather = Tensor.gather
index_select = Tensor.index_select
isfinite = Tensor.isfinite
isnan = Tensor.isnan
log = Tensor.log
log10 = Tensor.log10
logsumexp = Tensor.logsumexp
matmul = Tensor.matmul
max = Tensor.max
maximum = Tensor.maximum
mean = Tensor.mean
min = Tensor.min
minimum = Tensor.minimum
permute = Tensor.permute
relu = Tensor.relu
reshape = Tensor.reshape
sigmoid = Tensor.sigmoid
sin = Tensor.sin
softmax = Tensor.softmax
split = Tensor.split
sqrt = Tensor.sqrt
square = Tensor.square
squeeze = Tensor.squeeze
sum = Tensor.sum
take_along_dim = Tensor.take_along_dim
tanh = Tensor.tanh
topk = Tensor.topk
transpose = Tensor.transpose
unsqueeze = Tensor.unsqueeze

__all__ = [
    "Adam",
    "AdamW",
    "AvgPool1d",
    "AvgPool2d",
    "BCEWithLogitsLoss",
    "BatchNorm",
    "BatchNorm1d",
    "BatchNorm2d",
    "Buffer",
    "Conv1d",
    "Conv2d",
    "ConvTranspose1d",
    "ConvTranspose2d",
    "CrossEntropyLoss",
    "CubeConv",
    "Dropout",
    "ELU",
    "Embedding",
    "Flatten",
    "GELU",
    "GLU",
    "GRU",
    "GroupNorm",
    "Identity",
    "L1Loss",
    "LSTM",
    "LayerNorm",
    "LeakyReLU",
    "Linear",
    "Listener",
    "LogSoftmax",
    "MSELoss",
    "MaxPool1d",
    "MaxPool2d",
    "Module",
    "ModuleList",
    "MultiheadAttention",
    "Muon",
    "PReLU",
    "Parameter",
    "PixelShuffle",
    "ReLU",
    "SGD",
    "Sequential",
    "SiLU",
    "Sigmoid",
    "SmoothL1Loss",
    "Softmax",
    "Softplus",
    "Tanh",
    "Tensor",
    "Upsampler",
    "abs",
    "acos",
    "arange",
    "argmax",
    "asin",
    "cat",
    "chunk",
    "clamp",
    "clip_grad_norm_",
    "cos",
    "detect_anomaly",
    "einsum",
    "enable_grad",
    "exp",
    "eye",
    "flatten",
    "full",
    "full_like",
    "functional",
    "gather",
    "index_select",
    "init",
    "is_grad_enabled",
    "isfinite",
    "isnan",
    "linspace",
    "log",
    "log10",
    "logsumexp",
    "manual_seed",
    "matmul",
    "max",
    "maximum",
    "mean",
    "min",
    "minimum",
    "no_grad",
    "ones",
    "ones_like",
    "optim",
    "permute",
    "rand",
    "rand_like",
    "randn",
    "randn_like",
    "relu",
    "reshape",
    "set_default_device",
    "set_grad_enabled",
    "sigmoid",
    "sin",
    "softmax",
    "split",
    "sqrt",
    "square",
    "squeeze",
    "stack",
    "sum",
    "take_along_dim",
    "tanh",
    "tensor",
    "topk",
    "transpose",
    "unsqueeze",
    "where",
    "zeros",
    "zeros_like",
]
