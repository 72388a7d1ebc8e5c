"""Recurrent layers and attention, with PyTorch's arguments and names of parameters."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

from .._library import Error
from . import functional as F
from ._creation import cat, stack
from ._layers import Linear
from ._module import Module
from ._parameter import constant_parameter, uniform_parameter
from ._tensor import Mask, Tensor

PARTS = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")


class Recurrent(Module):
    """The state starts at zeros. x is [length, batch, in], or with `batch_first` [batch, length, in]."""

    gates: ClassVar[int]
    function: ClassVar[Callable[[Tensor, Sequence[Tensor], bool], Tensor]]

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        num_layers: int = 1,
        *,
        batch_first: bool = False,
        dropout: float = 0,
        bidirectional: bool = False,
    ) -> None:
        if min(hidden_size, num_layers) < 1:
            raise ValueError(f"found {num_layers} layers of {hidden_size} units, expected 1 or more of each")
        self.hidden_size, self.num_layers, self.batch_first, self.dropout = (
            hidden_size,
            num_layers,
            batch_first,
            dropout,
        )
        self.suffixes = ("", "_reverse")[: 1 + bidirectional]
        rows = self.gates * hidden_size
        for layer in range(num_layers):
            columns = hidden_size * len(self.suffixes) if layer else input_size
            for suffix in self.suffixes:
                for part, shape in zip(PARTS, [(rows, columns), (rows, hidden_size), (rows,), (rows,)], strict=True):
                    setattr(self, f"{part}_l{layer}{suffix}", uniform_parameter(hidden_size**-0.5, *shape))

    def run(self, x: Tensor) -> tuple[Tensor, Callable[[], Tensor]]:
        """The last layer's outputs, and a function that gives h_n: [layers × directions, batch, hidden]."""
        if x.ndim != 3:
            raise Error(f"{type(self).__name__}: found {list(x.shape)}, expected three axes")
        x = x if self.batch_first else x.transpose(0, 1)
        outputs: list[tuple[Tensor, str]] = []
        for layer in range(self.num_layers):
            x = F.dropout(x, self.dropout, self.training and layer > 0)
            for suffix in self.suffixes:
                weights = [getattr(self, f"{part}_l{layer}{suffix}") for part in PARTS]
                outputs.append((type(self).function(x, weights, bool(suffix)), suffix))
            x = cat([y for y, _ in outputs[-len(self.suffixes) :]], -1)
        y = x if self.batch_first else x.transpose(0, 1)
        return y, lambda: stack([y[:, 0 if suffix else -1] for y, suffix in outputs])


class LstmState:
    """Stands for PyTorch's (h_n, c_n). h_n is computed if it is asked for, and c_n is None."""

    def __init__(self, hidden: Callable[[], Tensor]) -> None:
        self.hidden = hidden

    def __iter__(self) -> Iterator[Tensor | None]:
        return iter((self.hidden(), None))

    def __getitem__(self, index: int) -> Tensor | None:
        return tuple(self)[index]


class LSTM(Recurrent):
    gates, function = 4, F.lstm

    def forward(self, x: Tensor) -> tuple[Tensor, LstmState]:
        y, hidden = self.run(x)
        return y, LstmState(hidden)


class GRU(Recurrent):
    gates, function = 3, F.gru

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        y, hidden = self.run(x)
        return y, hidden()


class MultiheadAttention(Module):
    """It returns (output, None), since the weights are never stored. As in PyTorch, a true mask hides a key."""

    def __init__(self, embed_dim: int, num_heads: int, *, batch_first: bool = False) -> None:
        if num_heads < 1 or embed_dim % num_heads:
            raise ValueError(f"num_heads is {num_heads}, which must divide the {embed_dim} channels")
        self.num_heads, self.batch_first = num_heads, batch_first
        self.in_proj_weight = uniform_parameter(math.sqrt(1.5 / embed_dim), 3 * embed_dim, embed_dim)
        self.in_proj_bias = constant_parameter(0, 3 * embed_dim)
        self.out_proj = Linear(embed_dim, embed_dim)
        self.out_proj.bias = constant_parameter(0, embed_dim)

    def forward(
        self,
        query: Tensor,
        key: Tensor,
        value: Tensor,
        key_padding_mask: Tensor | None = None,
        need_weights: bool = False,
        attn_mask: Tensor | None = None,
    ) -> tuple[Tensor, None]:
        """key_padding_mask: [batch, keys]. attn_mask: [queries, keys], or [batch × heads, queries, keys]."""
        if need_weights:
            raise Error("the attention's weights are not stored; compute them with softmax")
        inputs = [x if self.batch_first else x.transpose(0, 1) for x in (query, key, value)]
        q, k, v = map(F.linear, inputs, self.in_proj_weight.chunk(3), self.in_proj_bias.chunk(3))
        limits = [] if key_padding_mask is None else [key_padding_mask[:, None, None]]
        if attn_mask is not None:
            limits.append(attn_mask.unflatten(0, (-1, self.num_heads)) if attn_mask.ndim == 3 else attn_mask)
        bias, mask = None, None
        for limit in limits:
            if isinstance(limit, Mask):
                mask = ~limit if mask is None else mask & ~limit
            else:
                bias = limit if bias is None else bias + limit
        y = self.out_proj(F.attention(q, k, v, self.num_heads, bias, mask))
        return y if self.batch_first else y.transpose(0, 1), None
