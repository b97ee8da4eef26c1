"""How a grid is cut into chunks, the units of work, and those into the read chunks that readers fetch."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

Box = tuple[slice, ...]  # the cells of a chunk, by their range along each dimension
READ_POINTS = 2**15  # a reader's unit: 256 kB of one variable
SHARD_FROM = 2**18  # larger chunks become shards of such units
MAX_CHUNKS = 2048  # beyond which chunks grow, to keep files few, up to MAX_CHUNK_POINTS
MAX_CHUNK_POINTS = 2**20
MAX_CHUNK_BYTES = 2**26
GPU_CHUNK_POINTS = 2**15  # the threads that a large GPU holds at once, of kernels like ours
GPU_SPEED = 64  # in cores, roughly
MIN_CHUNK_POINTS = 2**7  # below that, a chunk would be mostly the padding of its batches


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def boxes(shape: Iterable[int], edges: Iterable[int]) -> Iterator[Box]:
    """Cut an array of this shape into boxes with these edges, in row order. The last ones may be smaller."""
    sides = zip(shape, edges, strict=True)
    return itertools.product(*([slice(i, min(i + edge, end)) for i in range(0, end, edge)] for end, edge in sides))


def _balanced(shape: tuple[int, ...], points: float) -> tuple[int, ...]:
    """Choose a near-cubic box of at most this many points, so that a slice along any axes crosses few boxes."""
    edges = list(shape)
    while math.prod(edges) > max(points, 1):
        longest = edges.index(max(edges))
        # Jump most of the way along a very long axis, then take the next even division of it.
        others = math.prod(edges) // edges[longest]
        limit = min(edges[longest] - 1, max(int(points) // others, sorted([1, *edges])[-2] - 1, 1))
        edges[longest] = math.ceil(shape[longest] / math.ceil(shape[longest] / limit))
    return tuple(edges)


@dataclass(frozen=True)
class Layout:
    """The division of a grid into chunks.

    A chunk owns one file of every variable: a Zarr chunk, or a shard of pieces with the shape `read_chunk`.
    """

    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    read_chunk: tuple[int, ...]

    @classmethod
    def plan(
        cls, shape: tuple[int, ...], suggested: float, chunk_size: int | None, point_bytes: int, on_gpu: bool = False
    ) -> "Layout":
        """Choose the chunks of a grid. `suggested` points are a few seconds of work for one core."""
        size = math.prod(shape)
        wanted = max(min(suggested, 2**17), MIN_CHUNK_POINTS, size / MAX_CHUNKS * 2)
        if on_gpu:  # a quarter of a smaller sweep, so that writing still overlaps with work
            wanted = max(wanted, GPU_CHUNK_POINTS, min(GPU_SPEED * suggested, size / 4))
        points = chunk_size or min(wanted, MAX_CHUNK_POINTS, MAX_CHUNK_BYTES / point_bytes)
        chunk = _balanced(shape, points)
        if math.prod(chunk) < SHARD_FROM:
            return cls(shape, chunk, chunk)
        read_chunk = _balanced(chunk, READ_POINTS)
        shard = tuple(edge * math.ceil(whole / edge) for whole, edge in zip(chunk, read_chunk, strict=True))
        return cls(shape, shard, read_chunk)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(length / edge) for length, edge in zip(self.shape, self.chunk, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, index: int) -> tuple[int, ...]:
        return tuple(int(i) for i in np.unravel_index(index, self.counts))

    def box(self, index: int) -> Box:
        parts = zip(self.position(index), self.chunk, self.shape, strict=True)
        return tuple(slice(i * edge, min((i + 1) * edge, length)) for i, edge, length in parts)

    def points(self, index: int) -> int:
        return math.prod(shape_of(self.box(index)))
