"""The analysis of which values of a graph are needed, and which of those differ from cell to cell."""

from collections import defaultdict
from collections.abc import Iterable

from .graph import Value


class Dataflow:
    """What the code generator must know of the values that some roots need.

    `users` lists the values that read each one. A value that is not `varying` stays one scalar for all lanes. An
    `absorbed` product is computed within a multiply-add.
    """

    def __init__(self, roots: Iterable[Value]) -> None:
        self.users: dict[Value, list[Value]] = defaultdict(list)
        self.needed = set(roots)
        self._roots = frozenset(self.needed)
        waiting, read = list(self.needed), set()
        while waiting:
            value = waiting.pop()
            for arg in value.args:
                self.users[arg].append(value)
            stores = value.detail.stores if value.op == "load" and value.detail not in read else ()
            if stores:
                read.add(value.detail)
            for source in (*value.args, value.block.loop, *stores):
                if source is not None and source not in self.needed:
                    self.needed.add(source)
                    waiting.append(source)

        waiting = [value for value in self.needed if value.op == "parameter"]
        waiting += [value for value in self.needed if value.op == "load" and value.detail.per_cell]
        self.varying = set(waiting)
        while waiting:
            for user in self.users[waiting.pop()]:
                if user not in self.varying:
                    self.varying.add(user)
                    waiting.append(user)
        self.absorbed = {product for total in self.needed if (product := self.fused_product(total)) is not None}

    def fused_product(self, total: Value) -> Value | None:
        """Return the product that a sum or difference absorbs into one fused multiply-add, if there is one.

        This is decided here and not by LLVM, so that rounding is the same at every width.
        """
        if total.op in ("add", "sub") and total.dtype.kind == "f":
            for term in reversed(total.args):
                alone = len(self.users[term]) == 1 and term not in self._roots
                if term.op == "mul" and term.block is total.block and alone:
                    return term
        return None
