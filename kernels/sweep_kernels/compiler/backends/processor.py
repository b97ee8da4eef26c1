"""The processor to compile for."""

import functools
import sys
from typing import NamedTuple

from ...deferred import llvm

HAS_JITLINK = sys.platform != "win32"


class Processor(NamedTuple):
    """A processor, as LLVM describes it."""

    triple: str
    name: str
    features: str

    @property
    def vector_bytes(self) -> int:
        """The size of a vector register: 64 bytes with AVX-512, 32 with AVX, and 16 with NEON or SSE."""
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


@functools.cache
def host() -> Processor:
    """Describe the processor that this process runs on."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not say, and the name then implies them
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


@functools.cache
def initialise() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


def machine(processor: Processor) -> "llvm.TargetMachine":
    """Make LLVM's code generator for a processor."""
    initialise()
    target = llvm.Target.from_triple(processor.triple)
    addresses = {"reloc": "pic", "codemodel": "small"} if HAS_JITLINK else {}  # else long ones, which are slower
    return target.create_target_machine(processor.name, processor.features, opt=2, **addresses)
