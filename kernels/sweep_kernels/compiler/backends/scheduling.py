"""The scheduler, which orders a block's operations so that few values are alive at once.

A program is traced in the order that suits its reader: ten steps, say, and then what is measured of them. All ten would
then stay in registers. Here a value is made when the longest chain needs it, and used up as soon as that is possible.
"""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Collection

from ..dataflow import Dataflow
from ..graph import CodeBlock, Value

EAGERNESS = 0.5  # words that an operation may add, and still go before the longest chain. Tuned on ptxas's spills


def _is_fixed(value: Value) -> bool:
    return value.op in ("loop", "store", "update", "report") or (value.op == "load" and value.detail.scratch)


def _words(value: Value) -> float:
    return value.dtype.itemsize / 4


def _ordered(values: list[Value], flow: Dataflow, in_memory: Collection[Value]) -> list[Value]:
    """Order operations that are free of effects, and so may come in any order that their arguments allow."""
    present = set(values)
    absorbed = {product: value for value in values if (product := flow.fused_product(value)) in present}
    values = [value for value in values if value not in absorbed]
    reads = {
        value: {read for arg in value.args for read in (arg.args if arg in absorbed else [arg]) if not read.known}
        for value in values
    }
    users: dict[Value, list[Value]] = defaultdict(list)
    for value in values:
        for read in reads[value]:
            users[read].append(value)
    height: dict[Value, int] = {}
    for value in reversed(values):
        height[value] = 1 + max((height[user] for user in users[value]), default=0)
    waiting = Counter({value: len(reads[value] & present) for value in values})
    uses_left = Counter({read: len(own) for read, own in users.items()})
    dying = {  # the values that end here
        read
        for read in users
        if read.block is values[0].block and read not in in_memory and present.issuperset(flow.users[read])
    }

    def growth(value: Value) -> float:
        """Estimate the words of registers that an operation adds. Each user of a value has a share in ending it."""
        freed = sum(_words(read) / uses_left[read] for read in reads[value] & dying)
        return _words(value) * (value not in in_memory) - freed

    ready = [(-height[value], value.serial, value) for value in values if not waiting[value]]
    heapq.heapify(ready)
    order: dict[Value, None] = {}
    while ready:
        eager = [heapq.heappop(ready)[-1]]
        while eager:
            if (value := eager.pop()) in order:
                continue
            order[value] = None
            uses_left.subtract(reads[value])
            waiting.subtract(users[value])
            freed = [user for user in users[value] if not waiting[user]]
            for user in freed:
                heapq.heappush(ready, (-height[user], user.serial, user))
            others = [user for read in reads[value] & dying for user in users[read] if not waiting[user]]
            candidates = sorted({*freed, *others} - order.keys(), key=lambda value: value.serial, reverse=True)
            eager += [user for user in candidates if growth(user) <= EAGERNESS]
    return list(order)


def scheduled(block: CodeBlock, flow: Dataflow, in_memory: Collection[Value]) -> list[Value]:
    """Order a block's operations, less the products that sums absorb. Loops and accesses to memory stay in place."""
    order: list[Value] = []
    for is_fixed, stretch in itertools.groupby((value for value in block.values if value in flow.needed), _is_fixed):
        values = list(stretch)
        order += values if is_fixed else _ordered(values, flow, in_memory)
    return order
