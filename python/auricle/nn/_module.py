"""Modules, and the containers of them."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ParamSpec, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._library import Error
from ._parameter import Buffer, Parameter, Stored
from ._tape import tape_for, tape_on, thread
from ._tensor import Leaf, Tensor, new_leaf

AnyModule = TypeVar("AnyModule", bound="Module")
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", covariant=True)


class HasForward(Protocol[Arguments, Result]):
    """Gives a call of a module the types of its `forward`."""

    def forward(self, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result: ...


def members(name: str, value: object) -> Iterator[tuple[str, "Module | Stored"]]:
    """Those in plain lists and dictionaries count too, so that none is left out of training by a slip."""
    if isinstance(value, Module | Stored):
        yield name, value
    elif isinstance(value, list | tuple | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from members(f"{name}.{key}", item)


def plain_values(name: str, value: object) -> Iterator[tuple[str, bytes]]:
    """The numbers in an attribute that no checkpoint keeps."""
    if isinstance(value, list | tuple | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from plain_values(f"{name}.{key}", item)
    elif isinstance(value, int | float | np.number | np.ndarray | Tensor) and not isinstance(value, bool | Stored):
        values = value.numpy() if isinstance(value, Tensor) else np.asarray(value)
        yield name, b"" if values.dtype == object else values.tobytes()


class Module:
    """A network, or a part of one. Its parameters, buffers and modules are its attributes, and it defines `forward`."""

    training = True
    forward: Callable[..., Any]

    def __call__(
        self: HasForward[Arguments, Result], *arguments: Arguments.args, **options: Arguments.kwargs
    ) -> Result:
        return self.forward(*arguments, **options)

    def __setattr__(self, name: str, value: object) -> None:
        held = vars(self).get(name)
        if isinstance(held, Buffer) and value is not None and not isinstance(value, Stored):
            held.data = value  # type: ignore[assignment]
            return
        if isinstance(held, Parameter) and value is not None and not isinstance(value, Stored):
            raise TypeError(f"{name} is a parameter; change its values with .copy_(), or assign an nn.Parameter")
        step = thread.step
        if step and value is not held:
            if any(isinstance(found, Stored) or any(found._stored()) for _, found in members("", [held, value])):
                raise Error(f"{name} is made or replaced too late to be saved with the model; do that in __init__")
            if step.is_preparing:
                raise Error(
                    f"prepare sets {name}, which a loaded or resumed model would lack; make it an nn.Buffer in __init__"
                )
            if self.training and isinstance(held, int | float | np.ndarray | Leaf):
                warnings.warn(f"forward changes {name}, which no checkpoint keeps; make it an nn.Buffer", stacklevel=2)
        object.__setattr__(self, name, value)

    def register_buffer(self, name: str, values: Tensor | ArrayLike) -> None:
        setattr(self, name, Buffer(values))

    def register_parameter(self, name: str, parameter: Parameter | None) -> None:
        setattr(self, name, parameter)

    def _members(self) -> Iterator[tuple[str, "Module | Stored"]]:
        for name, value in vars(self).items():
            yield from members(name, value)

    def named_children(self) -> Iterator[tuple[str, "Module"]]:
        return ((name, member) for name, member in self._members() if isinstance(member, Module))

    def children(self) -> Iterator["Module"]:
        return (child for _, child in self.named_children())

    def _walk(self, prefix: str, seen: set[int]) -> Iterator[tuple[str, "Module | Stored"]]:
        """Each once, under its first name."""
        for name, member in self._members():
            if id(member) not in seen:
                seen.add(id(member))
                yield prefix + name, member
                if isinstance(member, Module):
                    yield from member._walk(f"{prefix}{name}.", seen)

    def _stored(self) -> Iterator[tuple[str, Stored]]:
        return ((name, member) for name, member in self._walk("", {id(self)}) if isinstance(member, Stored))

    def _unsaved_values(self) -> set[tuple[str, bytes]]:
        return {
            found
            for path, module in self.named_modules()
            for name, value in vars(module).items()
            for found in plain_values(f"{path}.{name}".lstrip("."), value)
        }

    def named_modules(self) -> Iterator[tuple[str, "Module"]]:
        yield "", self
        yield from ((name, member) for name, member in self._walk("", {id(self)}) if isinstance(member, Module))

    def modules(self) -> Iterator["Module"]:
        return (module for _, module in self.named_modules())

    def named_parameters(self) -> Iterator[tuple[str, Parameter]]:
        return ((name, member) for name, member in self._stored() if isinstance(member, Parameter))

    def parameters(self) -> Iterator[Parameter]:
        return (parameter for _, parameter in self.named_parameters())

    def named_buffers(self) -> Iterator[tuple[str, Buffer]]:
        return ((name, member) for name, member in self._stored() if isinstance(member, Buffer))

    def buffers(self) -> Iterator[Buffer]:
        return (buffer for _, buffer in self.named_buffers())

    def apply(self: AnyModule, function: Callable[["Module"], object]) -> AnyModule:
        for child in self.children():
            child.apply(function)
        function(self)
        return self

    def train(self: AnyModule, mode: bool = True) -> AnyModule:
        for module in self.modules():
            vars(module)["training"] = mode
        return self

    def eval(self: AnyModule) -> AnyModule:
        return self.train(False)

    def requires_grad_(self: AnyModule, requires_grad: bool = True) -> AnyModule:
        for parameter in self.parameters():
            parameter.requires_grad_(requires_grad)
        return self

    def zero_grad(self) -> None:
        for parameter in self.parameters():
            parameter.grad = None

    def to(self: AnyModule, device: str) -> AnyModule:
        """Moves the parameters and buffers, and drops their gradients."""
        for _, stored in self._stored():
            values = stored.numpy()
            if tape_for([stored]) is not tape_on(device):
                stored._exchange(new_leaf(Leaf, values, device, stored.requires_grad))
        return self

    def state_dict(self) -> dict[str, NDArray[np.float32]]:
        """Copies of the parameters and buffers, as arrays."""
        return {name: stored.numpy() for name, stored in self._stored()}

    def load_state_dict(self, state: Mapping[str, Any], strict: bool = True) -> None:
        """It changes nothing unless all that it is given fits. With `strict`, the names must be exactly its own."""
        own = dict(self._stored())
        if strict and set(own) != set(state):
            raise Error(f"the state lacks {sorted(set(own) - set(state))}, and has {sorted(set(state) - set(own))} too")
        for name in own:
            if own[name].ndim > 2 and name.endswith("weight") and type(state.get(name)).__module__.startswith("torch"):
                raise Error(f"{name} is PyTorch's, whose channels come first; give its .movedim(1, -1).numpy()")
        given = {name: np.asarray(state[name], np.float32) for name in own if name in state}
        for name, values in given.items():
            if values.shape != own[name].shape:
                raise Error(f"{name} has the shape {list(values.shape)}, expected {list(own[name].shape)}")
        for name, values in given.items():
            own[name].copy_(values)

    def __repr__(self) -> str:
        lines = [
            f"{name}: {member!r}" if isinstance(member, Module) else f"{name}: {list(member.shape)}"
            for name, member in self._members()
        ]
        if not any(self.named_children()):
            return f"{type(self).__name__}({', '.join(lines)})"
        return "\n".join([f"{type(self).__name__}(", *lines]).replace("\n", "\n  ") + "\n)"


class ModuleList(Module):
    def __init__(self, modules: Iterable[Module] = ()) -> None:
        self._items: list[Module] = []
        self.extend(modules)

    def _members(self) -> Iterator[tuple[str, Module | Stored]]:
        yield from ((name.removeprefix("_items."), member) for name, member in super()._members())

    def append(self, module: Module) -> None:
        if not isinstance(module, Module):
            raise TypeError(f"found {module!r}, expected an nn.Module")
        self._items.append(module)

    def extend(self, modules: Iterable[Module]) -> None:
        for module in modules:
            self.append(module)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Module]:
        return iter(self._items)

    def __getitem__(self, index: int | slice) -> Any:  # noqa: ANN401
        return ModuleList(self._items[index]) if isinstance(index, slice) else self._items[index]


class Sequential(ModuleList):
    def __init__(self, *modules: Module) -> None:
        super().__init__(modules)

    def __getitem__(self, index: int | slice) -> Any:  # noqa: ANN401
        return Sequential(*self._items[index]) if isinstance(index, slice) else self._items[index]

    def forward(self, x: Any) -> Any:  # noqa: ANN401
        for module in self._items:
            x = module(x)
        return x
