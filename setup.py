"""Builds the optional C kernel, and packs the example jobs. The metadata is in setup.cfg."""

import platform
import re
import shutil
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

KERNEL = Path("rmps_mpi/tensors/kernel")
IS_X86 = platform.machine() == "x86_64"

# One build for each, and the running processor chooses: login and compute nodes differ.
INSTRUCTIONS = {"baseline": []}  # which on 64-bit ARM is NEON
if IS_X86:
    INSTRUCTIONS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}

# Without the last, GCC reorders the innermost loop until it runs out of registers.
FLAGS = ["-std=gnu11", "-O2", "-g0", "-ffp-contract=fast", "-fno-tree-ter"]
if IS_X86 and platform.system() == "Linux":
    # A cluster's compiler wrapper may add a -march that we never see. The last one counts.
    FLAGS.append("-march=x86-64")


def chooses_instructions(flag: str) -> bool:
    """Whether a compiler flag allows instructions that only some processors have."""
    if flag.startswith(("-march=", "-mcpu=")):
        return True
    if not IS_X86:
        return False
    if re.fullmatch(r"-a?x(host|[A-Z][\w.,-]+)", flag):  # Intel's -xHost, -axCORE-AVX2
        return True
    # Every new processor brings more like -mavx2 and -mbmi2, so we list those that are none.
    is_switch = re.fullmatch(r"-m[\w.-]+", flag) is not None
    return is_switch and not re.fullmatch(r"-m(32|x32|64|llvm|no-.*|.*frame-pointer)", flag)


class BuildKernel(build_ext):
    """Compiles each build of the kernel for its own instruction set and no other.

    CC, CFLAGS and the flags that Python itself was built with often name the processor of the
    login node. A baseline built for that would crash on an older compute node.
    """

    def build_extensions(self) -> None:
        """Take such flags out of the compiler's commands, and then build."""
        for name in ("compiler_so", "linker_so"):
            command = getattr(self.compiler, name, None)
            if command:
                kept = [word for word in command if not chooses_instructions(word)]
                self.compiler.set_executable(name, kept)
        super().build_extensions()


class BuildWithExamples(build_py):
    """Copies jobs/ into the built package, where `rmps init` finds it."""

    def run(self) -> None:
        """Build the package, and add the examples. An editable install reads jobs/ itself."""
        super().run()
        if self.editable_mode:
            return
        examples = Path(self.build_lib, "rmps_mpi", "cli", "examples")
        shutil.rmtree(examples, ignore_errors=True)  # an earlier build may have had others
        examples.mkdir(parents=True)
        for path in Path("jobs").iterdir():
            if path.suffix in (".yaml", ".sbatch"):
                shutil.copyfile(path, examples / path.name)


setup(
    cmdclass={"build_ext": BuildKernel, "build_py": BuildWithExamples},
    ext_modules=[
        Extension(
            f"{'.'.join(KERNEL.parts)}._{name}_{real_bytes}",
            [str(KERNEL / "module.c")],
            depends=["setup.py", *sorted(map(str, KERNEL.glob("*.h")))],
            define_macros=[("NAME", f"_{name}_{real_bytes}"), ("REAL_BYTES", str(real_bytes))],
            extra_compile_args=FLAGS + flags,
            libraries=["m", "pthread"],
            optional=True,
        )
        for name, flags in INSTRUCTIONS.items()
        for real_bytes in (4, 8)
    ],
)
