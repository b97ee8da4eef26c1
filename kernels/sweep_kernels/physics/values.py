"""The parameters' values, as a kernel is given them."""

import jax

from ..records import Numbers


@jax.tree_util.register_pytree_node_class
class Parameters(dict[str, Numbers]):
    """By name. Only those that the kernel lists as its `inputs` are there, so a misspelt one is an error."""

    def __missing__(self, name: str) -> Numbers:
        raise KeyError(f"`{name}` is not among this kernel's parameters: {', '.join(self)}")

    def replace(self, **changes: Numbers) -> "Parameters":
        return Parameters({**self, **changes})

    def astype(self, dtype: str) -> "Parameters":
        return Parameters({name: value.astype(dtype) for name, value in self.items()})

    def tree_flatten(self) -> tuple[list[Numbers], tuple[str, ...]]:
        names = tuple(sorted(self))
        return [self[name] for name in names], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Numbers]) -> "Parameters":
        return cls(zip(names, values, strict=True))
