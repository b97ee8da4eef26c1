"""The loader that links object code and runs it on arrays. It needs neither JAX nor the compiler."""

import ctypes
import functools
import math
import uuid
from typing import NamedTuple

import numpy as np

from ...deferred import llvm
from ...records import HostValues
from ..signature import ENTRY, Signature
from . import processor

CACHE_LINE = 64  # bytes
_ENTRY_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, *[ctypes.c_void_p] * 3)


class ObjectCode(NamedTuple):
    """A program compiled for a CPU."""

    image: bytes
    signature: Signature
    width: int  # cells that run in step


@functools.cache
def _linker() -> "llvm.LLJIT":
    processor.initialise()
    # JITLink keeps an object's sections together. The older linker may put them too far apart for short addresses.
    return llvm.create_lljit_compiler(use_jit_link=processor.HAS_JITLINK)


class LinkedCode:
    """Object code, linked into this process."""

    def __init__(self, code: ObjectCode) -> None:
        self.code, self.signature, self.width = code, code.signature, code.width
        # The process supplies memcpy, and fma where the processor lacks it.
        library = llvm.JITLibraryBuilder().add_object_img(code.image).add_current_process().export_symbol(ENTRY)
        self._library = library.link(_linker(), uuid.uuid4().hex)
        self.entry = _ENTRY_TYPE(self._library[ENTRY])


class Launch:
    """Linked code with its arrays. Up to `threads` threads may `work` on it at once; any other may watch or stop it."""

    def __init__(self, linked: LinkedCode, batched: HostValues, broadcast: HostValues, threads: int = 1) -> None:
        signature, self._linked = linked.signature, linked
        self._count = next(iter(batched.values())).shape[-1]
        groups = -(-self._count // linked.width)
        self._padded, self.threads = groups * linked.width, min(threads, groups)

        sizes = signature.sizes(batched, broadcast)
        inputs = []
        for name, slot in signature.batched.items():
            if self._padded == self._count:
                inputs.append(np.ascontiguousarray(batched[name], slot.dtype))
                continue
            array = np.empty((*slot.sized(sizes), self._padded), slot.dtype)
            array[..., : self._count] = batched[name]
            array[..., self._count :] = batched[name][..., -1:]  # a real cell, so that it takes no longer than one
            inputs.append(array)
        for name, slot in signature.broadcast.items():
            inputs.append(np.array(broadcast[name], slot.dtype, order="C").reshape(slot.sized(sizes)))
        results = signature.results.items()
        self._outputs = {name: np.empty((*slot.sized(sizes), self._padded), slot.dtype) for name, slot in results}
        self._arguments = [*inputs, *self._outputs.values()]
        self._sizes = np.array(list(sizes.values()), np.int64)
        of_one_cell = [math.prod(slot.sized(sizes)) * np.dtype(slot.dtype).itemsize for slot in signature.scratch]
        self._scratch_bytes = [size * linked.width for size in of_one_cell]
        # Whatever one thread writes often lies on cache lines of its own.
        self._claimed, self._stop = np.zeros(32, np.int64)[16:17], np.zeros(64, np.int32)[32:33]
        self._progress = np.zeros((self.threads, linked.width + 64), np.float32)[:, 32:-32]
        self._started = np.zeros(self.threads, bool)

    def work(self, thread: int = 0) -> None:
        """Compute cells until none are left. The interpreter's lock is released meanwhile."""
        self._started[thread] = True
        offsets = np.cumsum([0, *(-(-size // CACHE_LINE) * CACHE_LINE for size in self._scratch_bytes)]).tolist()
        scratch = np.empty(offsets.pop() + CACHE_LINE, np.uint8)
        first = -(-scratch.ctypes.data // CACHE_LINE) * CACHE_LINE
        own = [first + offset for offset in offsets]
        addresses = np.array([*(each.ctypes.data for each in self._arguments), *own, self._sizes.ctypes.data], np.uintp)
        watched = (self._claimed, self._stop, self._progress[thread])
        self._linked.entry(addresses.ctypes.data, self._padded, *(array.ctypes.data for array in watched))

    def stop(self) -> None:
        """End every loop at its next turn. The results are then void."""
        self._stop[0] = 1

    @property
    def fraction_done(self) -> float:
        """The share of the cells that is done, with the shares of those under way."""
        # Each thread has claimed one group that it has not finished, or that lies past the end.
        finished = self._claimed[0] - self._linked.width * self._started.sum()
        under_way = np.clip(np.nan_to_num(self._progress), 0, 1).sum()
        return float(np.clip((finished + under_way) / self._padded, 0, 1))

    @property
    def results(self) -> dict[str, np.ndarray]:
        return {name: array[..., : self._count] for name, array in self._outputs.items()}
