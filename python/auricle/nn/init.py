"""First values for parameters, as torch.nn.init gives them. A weight's first axis is its outputs."""

import math

from ._tensor import Tensor


def constant_(x: Tensor, value: float) -> Tensor:
    return x.fill_(value)


def zeros_(x: Tensor) -> Tensor:
    return x.fill_(0)


def ones_(x: Tensor) -> Tensor:
    return x.fill_(1)


def normal_(x: Tensor, mean: float = 0, std: float = 1) -> Tensor:
    return x.normal_(mean, std)


def uniform_(x: Tensor, a: float = 0, b: float = 1) -> Tensor:
    return x.uniform_(a, b)


def _kaiming_variance(x: Tensor, slope: float) -> float:
    return 2 / (1 + slope**2) / math.prod(x.shape[1:])


def _xavier_variance(x: Tensor, gain: float) -> float:
    return 2 * gain**2 / (math.prod(x.shape[1:]) + math.prod(x.shape[:-1]))


def _uniform_of(x: Tensor, variance: float) -> Tensor:
    return x.uniform_(-math.sqrt(3 * variance), math.sqrt(3 * variance))


def kaiming_normal_(x: Tensor, a: float = 0) -> Tensor:
    return x.normal_(0, math.sqrt(_kaiming_variance(x, a)))


def kaiming_uniform_(x: Tensor, a: float = 0) -> Tensor:
    return _uniform_of(x, _kaiming_variance(x, a))


def xavier_normal_(x: Tensor, gain: float = 1) -> Tensor:
    return x.normal_(0, math.sqrt(_xavier_variance(x, gain)))


def xavier_uniform_(x: Tensor, gain: float = 1) -> Tensor:
    return _uniform_of(x, _xavier_variance(x, gain))
