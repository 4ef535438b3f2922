import os

os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy loads: the tests run side by side
os.environ["NUMBA_DISABLE_JIT"] = "1"  # quimb would compile for longer than its test computes

import pytest
from hypothesis import settings

from rmps_mpi.tensors.kernel import compiled, kernel_name

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["numpy", "compiled"])
def each_kernel(request, monkeypatch):
    if request.param == "compiled" and not compiled.instructions():
        pytest.skip("installed without a compiler")
    monkeypatch.setenv("RMPS_KERNEL", request.param)
    kernel_name.cache_clear()
    yield
    kernel_name.cache_clear()
