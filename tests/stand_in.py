"""A stand-in for NVIDIA's driver, behind the real cuda-bindings. It runs a GPU kernel's own IR on the CPU.

Run as a script, it is the process in which a kernel has its trial. `STAND_IN_FAULT` says what goes wrong, as
"function:error's name", or "wrong", "crash" or "hang".
"""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
import threading
import time
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
from cuda.bindings.driver import CUresult

from sweep_kernels.compiler.backends import processor
from sweep_kernels.compiler.signature import ENTRY

SHIM = """
void *(*look_up)(const char *);
int cuGetProcAddress_v2(const char *name, void **found, int version, unsigned long flags, int *status) {
    *found = look_up(name);
    return 0;
}
"""
# Its threads run one after another, which is one of the orders that a GPU allows.
GRID = """
@tid = internal global i32 0
@ctaid = internal global i32 0
define internal i32 @read.tid() {{ %x = load i32, ptr @tid
  ret i32 %x }}
define internal i32 @read.ctaid() {{ %x = load i32, ptr @ctaid
  ret i32 %x }}
define void @grid(ptr %pointers, i32 %blocks, i32 %threads) {{
start:
  {loads}
  %total = mul i32 %blocks, %threads
  br label %next
next:
  %i = phi i32 [0, %start], [%following, %next]
  %block = udiv i32 %i, %threads
  %thread = urem i32 %i, %threads
  store i32 %block, ptr @ctaid
  store i32 %thread, ptr @tid
  call void @{entry}({arguments})
  %following = add i32 %i, 1
  %more = icmp ult i32 %following, %total
  br i1 %more, label %next, label %end
end:
  ret void
}}
"""
STICKY = ("CUDA_ERROR_ILLEGAL_ADDRESS", "CUDA_ERROR_LAUNCH_TIMEOUT")


def object_code(machine, module):
    """Compile a module, unless some process has already left its code in the folder `STAND_IN_CODE`."""
    kept = Path(os.environ["STAND_IN_CODE"], hashlib.sha256(module.as_bitcode()).hexdigest())
    if not kept.exists():
        partial = kept.with_suffix(f".{threading.get_native_id()}")
        partial.write_bytes(machine.emit_object(module))
        partial.replace(kept)
    return kept.read_bytes()


def on_this_processor(text):
    """The kernel's IR, with a loop over the grid round it."""
    kinds = [each.split()[0] for each in re.search(rf'@"{ENTRY}"\((.*?)\)', text)[1].split(", ")]
    text = re.sub(r'declare i32 @"llvm\.nvvm.*', "", text.replace("ptx_kernel", "").replace(" addrspace(3)", ""))
    text = re.sub(r'@"llvm\.nvvm\.read\.ptx\.sreg\.(\w+)\.x"', r"@read.\1", text)
    loads = "\n".join(
        f"%a{i} = getelementptr ptr, ptr %pointers, i32 {i}\n%b{i} = load ptr, ptr %a{i}\n"
        f"%p{i} = load {kind}, ptr %b{i}"
        for i, kind in enumerate(kinds)
    )
    arguments = ", ".join(f"{kind} %p{i}" for i, kind in enumerate(kinds))
    module = llvm.parse_assembly(text + GRID.format(loads=loads, entry=ENTRY, arguments=arguments))
    machine = processor.machine(processor.host())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return object_code(machine, module), len(kinds)


def driver_function(*kinds):
    def declared(method):
        method.kinds = kinds
        return method

    return declared


class Driver:
    def __init__(self):
        self.memory, self.kernels, self.streams, self.callbacks = {}, [], {}, []
        self.running, self.handles = threading.Lock(), iter(range(1, 2**31))
        processor.initialise()
        self.linker = llvm.create_lljit_compiler(use_jit_link=True)
        self.reset()

    def reset(self, capacity=2**30):
        """It always claims to have 1 GB free, as a GPU does whose memory another process takes afterwards."""
        self.capacity, self.launches, self.poisoned, self.peak = capacity, [], None, 0

    def look_up(self, name):
        if (method := getattr(self, name := name.decode(), None)) is None:
            return None

        def guarded(*arguments):
            failing, _, error = os.environ.get("STAND_IN_FAULT", "").partition(":")
            if failing == name and (name != "cuStreamQuery" or self.launches):
                self.poisoned = error if error in STICKY else None
                return getattr(CUresult, error)
            return getattr(CUresult, self.poisoned or method(*arguments) or "CUDA_SUCCESS")

        self.callbacks.append(ctypes.CFUNCTYPE(c_int, *method.kinds)(guarded))
        return ctypes.cast(self.callbacks[-1], c_void_p).value

    def holds(self, address, size):
        return any(first <= address and address + size <= first + len(held) for first, held in [*self.memory.items()])

    @driver_function(c_uint)
    def cuInit(self, flags):
        pass

    @driver_function(POINTER(c_int))
    def cuDriverGetVersion(self, version):
        version[0] = 12090

    @driver_function(POINTER(c_int), c_int)
    def cuDeviceGet(self, device, ordinal):
        device[0] = ordinal

    @driver_function(POINTER(c_void_p), c_int)
    def cuDevicePrimaryCtxRetain(self, context, device):
        context[0] = 1 + device

    @driver_function(c_void_p)
    def cuCtxSetCurrent(self, context):
        threading.current_thread().has_context = bool(context)

    @driver_function(POINTER(c_size_t), POINTER(c_size_t))
    def cuMemGetInfo(self, free, total):
        free[0] = total[0] = 2**30

    @driver_function(POINTER(c_void_p), c_char_p)
    def cuModuleLoadData(self, module, text):
        image, parameters = on_this_processor(text.decode())
        library = llvm.JITLibraryBuilder().add_object_img(image).add_current_process().export_symbol("grid")
        self.kernels.append((library.link(self.linker, f"kernel{next(self.handles)}"), parameters))
        module[0] = len(self.kernels)

    @driver_function(POINTER(c_void_p), c_void_p, c_char_p)
    def cuModuleGetFunction(self, function, module, name):
        function[0] = module
        return None if name.decode() == ENTRY else "CUDA_ERROR_NOT_FOUND"

    @driver_function(POINTER(c_void_p), c_uint)
    def cuStreamCreate(self, stream, flags):
        stream[0] = handle = next(self.handles)
        self.streams[handle] = None
        return None if getattr(threading.current_thread(), "has_context", False) else "CUDA_ERROR_INVALID_CONTEXT"

    @driver_function(c_void_p)
    def cuStreamDestroy(self, stream):
        del self.streams[stream]

    @driver_function(c_void_p)
    def cuStreamQuery(self, stream):
        return "CUDA_ERROR_NOT_READY" if self.streams[stream] and self.streams[stream].is_alive() else None

    @driver_function(c_void_p)
    def cuStreamSynchronize(self, stream):
        if self.streams[stream]:
            self.streams[stream].join()

    @driver_function(POINTER(c_uint64), c_size_t, c_void_p)
    def cuMemAllocAsync(self, address, size, stream):
        if (wanted := size + sum(map(len, [*self.memory.values()]))) > self.capacity:
            return "CUDA_ERROR_OUT_OF_MEMORY"
        held, self.peak = np.full(size, 0xFF, np.uint8), max(self.peak, wanted)  # NaN, until it is written
        self.memory[held.ctypes.data], address[0] = held, held.ctypes.data

    @driver_function(c_uint64, c_void_p)
    def cuMemFreeAsync(self, address, stream):
        self.cuStreamSynchronize(stream)
        del self.memory[address]

    @driver_function(c_uint64, c_void_p, c_size_t, c_void_p)
    def cuMemcpyHtoDAsync(self, device, host, size, stream):
        self.cuStreamSynchronize(stream)
        return (
            "CUDA_ERROR_INVALID_VALUE" if not self.holds(device, size) else ctypes.memmove(device, host, size) and None
        )

    @driver_function(c_void_p, c_uint64, c_size_t, c_void_p)
    def cuMemcpyDtoHAsync(self, host, device, size, stream):
        self.cuStreamSynchronize(stream)
        return (
            "CUDA_ERROR_INVALID_VALUE" if not self.holds(device, size) else ctypes.memmove(host, device, size) and None
        )

    @driver_function(c_void_p, *[c_uint] * 7, c_void_p, POINTER(POINTER(c_uint64)), c_void_p)
    def cuLaunchKernel(self, function, blocks, y, z, threads, block_y, block_z, shared, stream, parameters, extra):
        library, count = self.kernels[function - 1]
        values = np.array([parameters[i][0] for i in range(count)], np.uint64)  # the driver copies them at once
        fault = os.environ.get("STAND_IN_FAULT")
        if fault == "crash":
            os._exit(139)
        self.launches.append((int(values[0]), blocks * threads))

        def work():
            pointers = values.ctypes.data + 8 * np.arange(count, dtype=np.uint64)
            grid = ctypes.CFUNCTYPE(None, c_void_p, c_uint, c_uint)(library["grid"])
            with self.running:
                grid(pointers.ctypes.data, blocks - (fault == "wrong"), threads)
            time.sleep(1000 * (fault == "hang"))

        self.streams[stream] = threading.Thread(target=work, daemon=True)
        self.streams[stream].start()


@functools.cache
def installed():
    """Once it is loaded, the bindings find it by its name."""
    driver = Driver()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "libcuda.so.1")
        command = ["cc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", "-xc", "-", "-o", path]
        subprocess.run(command, input=SHIM, text=True, check=True)
        driver.library = ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)
    driver.callbacks.append(ctypes.CFUNCTYPE(c_void_p, c_char_p)(driver.look_up))
    c_void_p.in_dll(driver.library, "look_up").value = ctypes.cast(driver.callbacks[-1], c_void_p).value
    return driver


if __name__ == "__main__":
    from sweep.engine.backends import trial

    installed()
    trial.main()
