"""Builds the optional C kernel. The metadata is in setup.cfg."""

import platform
from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("rmps_mpi/tensors/kernel")
# One build for each, and the running processor chooses: login and compute nodes differ.
INSTRUCTIONS = {"baseline": []}  # which on 64-bit ARM is NEON
if platform.machine() == "x86_64":
    INSTRUCTIONS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}

# Without the last, GCC reorders the innermost loop until it runs out of registers.
FLAGS = ["-std=gnu11", "-O2", "-g0", "-ffp-contract=fast", "-fno-tree-ter"]

setup(
    ext_modules=[
        Extension(
            f"{'.'.join(KERNEL.parts)}._{name}_{real_bytes}",
            [str(KERNEL / "module.c")],
            depends=sorted(map(str, KERNEL.glob("*.h"))),
            define_macros=[("NAME", f"_{name}_{real_bytes}"), ("REAL_BYTES", str(real_bytes))],
            extra_compile_args=FLAGS + flags,
            libraries=["m"],
            optional=True,
        )
        for name, flags in INSTRUCTIONS.items()
        for real_bytes in (4, 8)
    ]
)
