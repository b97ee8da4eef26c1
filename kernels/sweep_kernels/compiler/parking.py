"""Which values a GPU's thread keeps in memory, so that the registers are left for its innermost loops.

A thread has 255 registers, and a float64 takes two. A CPU's back end spills by itself at little cost. A GPU's holds all
that it can, and has no scalar registers for what the cells share.
"""

from collections.abc import Iterator
from typing import NamedTuple

from .dataflow import Dataflow
from .graph import BOOL, Block, Value
from .scheduling import scheduled

NEAR_BYTES = 232  # for each thread. The 256 threads that a multiprocessor holds then fit in the least shared memory
RARE_USES = 2
LONG_LOOP = 200  # operations; around a shorter one registers are not scarce


class Parking(NamedTuple):
    """A parked value is stored where it is made, and loaded again in each stretch of code that uses it."""

    shared: set[Value]  # the same in every cell and throughout the run, so that a block of threads needs one copy
    own: set[Value]  # those that a long loop does not touch, but that must outlast it
    near: set[Value]  # a cell's own constants that an innermost loop reads once or twice; in shared memory too
    long_loops: set[Value]
    order: dict[Block, list[Value]]  # of the operations, where it is not that of the trace


NOTHING = Parking(set(), set(), set(), set(), {})


def _blocks(block: Block, flow: Dataflow) -> Iterator[Block]:
    yield block
    for value in block.values:
        if value.op == "loop" and value in flow.needed:
            yield from _blocks(value.detail.body, flow)


def _reads(value: Value, flow: Dataflow) -> list[Value]:
    """What is read where this value stands. A loop reads its first values there."""
    if value.op == "loop":
        return [value.args[0], *(carried.args[0] for carried in value.detail.carried if carried in flow.needed)]
    return list(value.args)


def _reads_at_end(block: Block, flow: Dataflow) -> list[Value]:
    if block.loop is None:
        return []
    return [block.loop.args[1], *(carried.args[1] for carried in block.loop.detail.carried if carried in flow.needed)]


def _reads_within(loop: Value, flow: Dataflow) -> set[Value]:
    reads: set[Value] = set()
    for block in _blocks(loop.detail.body, flow):
        reads.update(_reads_at_end(block, flow))
        reads.update(arg for value in block.values if value in flow.needed for arg in _reads(value, flow))
    return reads


def _is_long(loop: Value, flow: Dataflow) -> bool:
    size = sum(value in flow.needed for block in _blocks(loop.detail.body, flow) for value in block.values)
    return size > LONG_LOOP and not loop.detail.brief and not loop.args[1].is_literal(False)


def parked(root: Block, flow: Dataflow) -> Parking:
    parking = Parking(set(), set(), set(), set(), {})

    def visit(block: Block, needed_later: set[Value]) -> None:
        """`needed_later` is read after this block's end, or in its next turn."""
        live = needed_later | set(_reads_at_end(block, flow))
        for value in reversed([value for value in block.values if value in flow.needed]):
            if value.op == "loop":
                live -= set(value.detail.finals)
                inside = {read for read in _reads_within(value, flow) if read.block.depth <= block.depth}
                if _is_long(value, flow):
                    parking.long_loops.add(value)
                    parking.own.update(live - inside)
                    parking.shared.update(read for read in inside if read.block is root and read not in flow.varying)
                    visit(value.detail.body, live | inside)
                live |= inside
            live.discard(value)
            live.update(_reads(value, flow))

    visit(root, set())

    def is_a_number(value: Value) -> bool:
        absorbed = any(flow.fused_product(user) is value for user in flow.users[value])
        return not value.known and value.dtype != BOOL and not absorbed

    shared = set(filter(is_a_number, parking.shared))
    own = set(filter(is_a_number, parking.own)) - shared
    if not parking.long_loops:
        return NOTHING
    hottest = max(parking.long_loops, key=lambda loop: (loop.block.depth, len(loop.detail.body.values)))
    body = hottest.detail.body
    constants = [read for read in _reads_within(hottest, flow) if read.block.depth < body.depth and is_a_number(read)]
    uses = {read: sum(user.block.depth >= body.depth for user in flow.users[read]) for read in set(constants) - shared}
    near: set[Value] = set()
    room = NEAR_BYTES
    for read in sorted(uses, key=lambda read: (uses[read], read.serial)):
        if uses[read] <= RARE_USES and read.dtype.itemsize <= room:
            near.add(read)
            room -= read.dtype.itemsize
    order = {block: scheduled(block, flow, shared | own | near) for block in _blocks(root, flow)}
    return Parking(shared, own - near, near, parking.long_loops, order)
