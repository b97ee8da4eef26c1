"""The choice of values that a GPU's thread keeps in memory, to leave the registers for its innermost loops.

A thread has 255 registers, and a float64 takes two. A CPU's back end spills by itself at little cost. A GPU's holds all
that it can, and has no scalar registers for what the cells share.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, cast

from ..dataflow import Dataflow
from ..graph import BOOL, CodeBlock, Value
from .scheduling import scheduled

NEAR_BYTES = 480  # at most, for each thread. An A100's multiprocessor then still holds all that its registers allow
RARE_USES = 2
LONG_LOOP = 200  # operations; around a shorter one registers are not scarce


class Parking(NamedTuple):
    """The values to keep in memory.

    Each is stored where it is made, and loaded in each stretch of code that uses it.
    """

    shared: set[Value]  # the same in every cell and throughout the run, so that a block of threads needs one copy
    own: set[Value]  # on the thread's stack: those that a long loop does not touch, but that must outlast it
    near: set[Value]  # a cell's own, in shared memory: those that the innermost loop touches once or twice a turn
    in_place: set[Value]  # carried values among those two, whose next goes to the same slot
    long_loops: set[Value]
    order: dict[CodeBlock, list[Value]]  # of the operations, where it is not that of the trace


def _blocks(block: CodeBlock, flow: Dataflow) -> Iterator[CodeBlock]:
    yield block
    for value in block.values:
        if value.op == "loop" and value in flow.needed:
            yield from _blocks(value.detail.body, flow)


def _reads(value: Value, flow: Dataflow) -> list[Value]:
    """List what is read where this value stands. A loop reads its first values there."""
    if value.op == "loop":
        return [value.args[0], *(carried.args[0] for carried in value.detail.carried if carried in flow.needed)]
    return list(value.args)


def _reads_at_end(block: CodeBlock, flow: Dataflow) -> list[Value]:
    if block.loop is None:
        return []
    return [block.loop.args[1], *(carried.args[1] for carried in block.loop.detail.carried if carried in flow.needed)]


def _constants(loop: Value, flow: Dataflow) -> set[Value]:
    """Find the values that a loop reads and that were made before it."""
    reads: set[Value] = set()
    for block in _blocks(loop.detail.body, flow):
        reads.update(_reads_at_end(block, flow))
        reads.update(arg for value in block.values if value in flow.needed for arg in _reads(value, flow))
    return {read for read in reads if read.block.depth <= loop.block.depth}


def _is_long(loop: Value, flow: Dataflow) -> bool:
    size = sum(value in flow.needed for block in _blocks(loop.detail.body, flow) for value in block.values)
    return size > LONG_LOOP and not loop.detail.brief and not loop.args[1].is_literal(False)


def _carried_in_place(loop: Value, order: list[Value], flow: Dataflow) -> list[Value]:
    """Find the carried values that are last read no later than their next is made, so that the two can share a slot."""
    body = loop.detail.body
    places = {value: place for place, value in enumerate(order)}
    places |= {product: places[total] for total in order if (product := flow.fused_product(total)) is not None}
    carried = [value for value in loop.detail.carried if value in flow.needed]

    def place(value: Value) -> float:
        """Return a value's place in the order. An inner loop is one operation, and the turn's end comes last."""
        if value.op == "final" and value.block is body:
            value = value.args[1]
        while value.block.depth > body.depth:
            value = cast(Value, value.block.loop)
        return places.get(value, math.inf)

    def is_in_place(value: Value) -> bool:
        update = value.args[1]
        readers = [user for user in flow.users[value] if user.op != "final"]
        is_its_own = update.block is body and sum(other.args[1] is update for other in carried) == 1
        return (
            is_its_own
            and _is_a_number(update, flow)
            and max(map(place, readers), default=0) <= place(update) < math.inf
        )

    return list(filter(is_in_place, carried))


def _is_a_number(value: Value, flow: Dataflow) -> bool:
    return not value.known and value.dtype != BOOL and value not in flow.absorbed


def _outlasting(block: CodeBlock, needed_later: set[Value], flow: Dataflow) -> Iterator[tuple[Value, set[Value]]]:
    """Yield each long loop, with the values that it does not read but that must outlast it."""
    live = needed_later | set(_reads_at_end(block, flow))
    for value in reversed([value for value in block.values if value in flow.needed]):
        if value.op == "loop":
            live -= set(value.detail.finals)
            inside = _constants(value, flow)
            if _is_long(value, flow):
                yield value, live - inside
                yield from _outlasting(value.detail.body, live | inside, flow)
            live |= inside
        live.discard(value)
        live.update(_reads(value, flow))


def _near(loop: Value, shared: set[Value], flow: Dataflow) -> set[Value]:
    """Choose the values for shared memory.

    First come the constants that the loop seldom reads, and then the sums and records that only their own update reads.
    """
    body = loop.detail.body
    uses = {
        read: sum(user.block.depth >= body.depth for user in flow.users[read])
        for read in _constants(loop, flow) - shared
        if _is_a_number(read, flow)
    }
    seldom = sorted((read for read in uses if uses[read] <= RARE_USES), key=lambda read: (uses[read], read.serial))
    updated = [
        value
        for value in _carried_in_place(loop, [value for value in body.values if value in flow.needed], flow)
        if {user for user in flow.users[value] if user.op != "final"} == {value.args[1]}
    ]
    sizes = itertools.accumulate(value.dtype.itemsize for value in (*seldom, *updated))
    return {value for value, size in zip((*seldom, *updated), sizes, strict=True) if size <= NEAR_BYTES}


def parked(root: CodeBlock, flow: Dataflow) -> Parking:
    """Choose which of a program's values to keep in memory, and the order of its operations."""
    outlasting = dict(_outlasting(root, set(), flow))
    if not outlasting:
        return Parking(set(), set(), set(), set(), set(), {})
    constants = {read for loop in outlasting for read in _constants(loop, flow) if _is_a_number(read, flow)}
    shared = {read for read in constants if read.block is root and read not in flow.varying}
    hottest = max(outlasting, key=lambda loop: (loop.block.depth, len(loop.detail.body.values)))
    near = _near(hottest, shared, flow)
    in_place = {value for value in near if value.op == "carried" and value.block is hottest.detail.body}
    own = {value for values in outlasting.values() for value in values if _is_a_number(value, flow)} - shared - near
    in_memory = shared | near | own | {value.args[1] for value in in_place}
    order = {block: scheduled(block, flow, in_memory) for block in _blocks(root, flow)}
    outer = [loop for loop in outlasting if any(other.block is loop.detail.body for other in outlasting)]
    in_place.update(value for loop in outer for value in _carried_in_place(loop, order[loop.detail.body], flow))
    updates = {value.args[1] for value in in_place}
    return Parking(shared, (own | in_place) - near - updates, near - updates, in_place, set(outlasting), order)
