"""The processor to compile for."""

import functools
import sys
from typing import NamedTuple

from ..deferred import llvm

HAS_JITLINK = sys.platform != "win32"


class Processor(NamedTuple):
    """In LLVM's words."""

    triple: str
    name: str
    features: str

    @property
    def vector_bytes(self) -> int:
        """AVX-512, AVX, or else NEON and SSE."""
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


# NVIDIA's driver assembles PTX for any later architecture, so one text serves every GPU since Pascal.
GPU = Processor("nvptx64-nvidia-cuda", "sm_60", "+ptx60")


@functools.cache
def host() -> Processor:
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
    initialise()
    target = llvm.Target.from_triple(processor.triple)
    addresses = {"reloc": "pic", "codemodel": "small"} if HAS_JITLINK else {}  # else long ones, which are slower
    return target.create_target_machine(processor.name, processor.features, opt=2, **addresses)
