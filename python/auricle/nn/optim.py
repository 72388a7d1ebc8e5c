"""Optimisers, for a training loop of your own. They run the engine's kernels, and have PyTorch's arguments."""

import ctypes
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._library import Error
from . import _native
from ._creation import no_grad, stack, tensor, zeros_like
from ._tape import Tape, tape_for
from ._tensor import Leaf, Tensor, outside_steps, own_address

ADAM, SGD_METHOD, MUON = range(3)  # au_py_method
MIN_MUON_SIDE = 16  # as in nn/muon.c
Parameters = Iterable[Tensor] | Iterable[dict[str, Any]]


@dataclass
class _Moments:
    mean: Tensor
    square: Tensor
    steps: int = 0


class Optimizer:
    """`params` is tensors, or groups such as {"params": ..., "lr": ...}. Change a rate in `param_groups`."""

    def __init__(self, params: Parameters, **defaults: Any) -> None:  # noqa: ANN401
        if isinstance(params, Tensor):
            raise TypeError("found a tensor, expected a list of them, such as model.parameters()")
        self.defaults = defaults
        self.param_groups: list[dict[str, Any]] = []
        self._moments: dict[int, _Moments] = {}
        items: list[Any] = list(params)
        for group in items if items and isinstance(items[0], dict) else [{"params": items}]:
            self.add_param_group(group)

    def add_param_group(self, group: dict[str, Any]) -> None:
        params = [group["params"]] if isinstance(group["params"], Tensor) else list(group["params"])
        unknown = set(group) - set(self.defaults) - {"params", "name"}
        if unknown:
            raise ValueError(f"a group has the options {sorted(unknown)}, expected some of {list(self.defaults)}")
        if not params or not all(isinstance(each, Leaf) for each in params):
            raise ValueError("expected one or more parameters, or tensors that were made with requires_grad=True")
        if len({id(each) for each in [*self._params(), *params]}) < len(self._params()) + len(params):
            raise ValueError("a parameter is given twice")
        added = self.defaults | group | {"params": params}
        self._checked_options(added)
        self.param_groups.append(added)

    def _params(self) -> list[Tensor]:
        return [each for group in self.param_groups for each in group["params"]]

    def _options(self, group: dict[str, Any]) -> _native.AdamOptions:
        raise NotImplementedError

    def _checked_options(self, group: dict[str, Any]) -> _native.AdamOptions:
        o = self._options(group)
        if (
            not all(value >= 0 for value in (o.rate, o.beta1, o.beta2, o.epsilon, o.weight_decay))
            or max(o.beta1, o.beta2) >= 1
        ):
            raise ValueError("expected options of 0 or more, and betas and a momentum below 1")
        return o

    def _method(self, parameter: Tensor) -> int:
        return ADAM

    def zero_grad(self, set_to_none: bool = True) -> None:
        for parameter in self._params():
            parameter.grad = None if set_to_none or parameter.grad is None else zeros_like(parameter)

    def _moments_of(self, parameter: Tensor) -> _Moments:
        if id(parameter) not in self._moments:
            self._moments[id(parameter)] = _Moments(zeros_like(parameter), zeros_like(parameter))
        return self._moments[id(parameter)]

    def step(self) -> None:
        """Moves every parameter that has a gradient."""
        outside_steps("an optimiser")
        for group in self.param_groups:
            alike: dict[tuple[Tape, int, int], list[Tensor]] = defaultdict(list)
            for parameter in group["params"]:
                alike[tape_for([parameter]), self._method(parameter), self._moments_of(parameter).steps].append(
                    parameter
                )
            for (tape, method, steps), parameters in alike.items():
                self._step_together(tape, method, self._checked_options(group), steps, parameters)

    def _step_together(
        self, tape: Tape, method: int, options: _native.AdamOptions, steps: int, parameters: list[Tensor]
    ) -> None:
        with tape.lock:
            moved = [each for each in parameters if _native.has_gradient(own_address(each, tape))]
            moments = [self._moments_of(each) for each in moved]
            triples = [x for each, m in zip(moved, moments, strict=True) for x in (each, m.mean, m.square)]
            addresses = (ctypes.c_void_p * len(triples))(*(own_address(x, tape) for x in triples))
            if moved and _native.step(tape.address, method, options, steps, addresses, len(moved)):
                raise tape.fail()
        for each in moments:
            each.steps += 1

    def state_dict(self) -> dict[str, Any]:
        moments = [self._moments_of(each) for each in self._params()]
        return {
            "state": [{"step": m.steps, "exp_avg": m.mean.numpy(), "exp_avg_sq": m.square.numpy()} for m in moments],
            "param_groups": [{k: v for k, v in group.items() if k != "params"} for group in self.param_groups],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        shapes = [(entry["exp_avg"].shape, entry["exp_avg_sq"].shape) for entry in state["state"]]
        if shapes != [(p.shape, p.shape) for p in self._params()] or len(state["param_groups"]) != len(
            self.param_groups
        ):
            raise Error("the state is of other parameters than this optimiser's")
        for parameter, entry in zip(self._params(), state["state"], strict=True):
            mean, square = (tensor(entry[key], device=parameter.device) for key in ("exp_avg", "exp_avg_sq"))
            self._moments[id(parameter)] = _Moments(mean, square, entry["step"])
        for group, options in zip(self.param_groups, state["param_groups"], strict=True):
            group.update(options)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("save an optimiser's state_dict(), and not the optimiser")


class Adam(Optimizer):
    _decoupled = False

    def __init__(
        self,
        params: Parameters,
        lr: float = 1e-3,
        betas: tuple[float, float] = (0.9, 0.999),
        eps: float = 1e-8,
        weight_decay: float | None = None,
    ) -> None:
        decay = (0.01 if self._decoupled else 0) if weight_decay is None else weight_decay
        super().__init__(params, lr=lr, betas=betas, eps=eps, weight_decay=decay)

    def _options(self, group: dict[str, Any]) -> _native.AdamOptions:
        beta1, beta2 = group["betas"]
        return _native.AdamOptions(group["lr"], beta1, beta2, group["eps"], group["weight_decay"], self._decoupled)


class AdamW(Adam):
    """Its weight decay is 0.01 unless one is given."""

    _decoupled = True


class Muon(AdamW):
    """Orthogonalises the step of each weight whose sides are both 16 or more, and is AdamW for the others."""

    def _method(self, parameter: Tensor) -> int:
        sides = (parameter.shape[0], math.prod(parameter.shape[1:])) if parameter.ndim else (1,)
        return MUON if min(sides) >= MIN_MUON_SIDE else ADAM


class SGD(Optimizer):
    def __init__(self, params: Parameters, lr: float = 1e-3, momentum: float = 0, *, weight_decay: float = 0) -> None:
        super().__init__(params, lr=lr, momentum=momentum, weight_decay=weight_decay)

    def _options(self, group: dict[str, Any]) -> _native.AdamOptions:
        return _native.AdamOptions(group["lr"], group["momentum"], weight_decay=group["weight_decay"])

    def _method(self, parameter: Tensor) -> int:
        return SGD_METHOD


def clip_grad_norm_(parameters: Iterable[Tensor], max_norm: float) -> Tensor:
    """Scales the gradients so that their norm together is at most `max_norm`, and returns the norm that they had."""
    each = [parameters] if isinstance(parameters, Tensor) else parameters
    gradients = [gradient for gradient in (parameter.grad for parameter in each) if gradient is not None]
    if not gradients:
        return tensor(0.0)
    with no_grad():
        norm = stack([gradient.square().sum() for gradient in gradients]).sum().sqrt()
        factor = (max_norm / (norm + 1e-6)).clamp(max=1)
        for gradient in gradients:
            gradient.mul_(factor)
    return norm
