"""The parameters' values, as a kernel is given them."""

import jax
from jax import Array


@jax.tree_util.register_pytree_node_class
class Parameters(dict[str, Array]):
    """A kernel's parameters by name. Only its `inputs` are there, so reading a misspelt one is an error."""

    def __missing__(self, name: str) -> Array:
        raise KeyError(f"`{name}` is not among this kernel's parameters: {', '.join(self)}")

    def replace(self, **changes: Array) -> "Parameters":
        return Parameters({**self, **changes})

    def astype(self, dtype: str) -> "Parameters":
        return Parameters({name: value.astype(dtype) for name, value in self.items()})

    def tree_flatten(self) -> tuple[list[Array], tuple[str, ...]]:
        names = tuple(sorted(self))
        return [self[name] for name in names], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Array]) -> "Parameters":
        return cls(zip(names, values, strict=True))
