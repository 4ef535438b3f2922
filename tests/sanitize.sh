#!/usr/bin/env bash
# Runs the kernel's tests under the address and undefined-behaviour sanitizers, at each width of
# vector. The compiler splits those that are too wide for this processor.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r "$root"/{rmps_mpi,tests,pyproject.toml} "$scratch"
cd "$scratch"
kernel=rmps_mpi/tensors/kernel
headers=$(python -c 'import sysconfig; print(sysconfig.get_paths()["include"])')

for vector in 16 32 64; do
    rm -f $kernel/*.so
    for real in 4 8; do
        gcc -shared -fPIC -std=gnu11 -O1 -g -Wall -Wextra -Werror -Wno-psabi -I"$headers" \
            -fsanitize=address,undefined -fno-sanitize-recover=all \
            -DVECTOR_BYTES=$vector -DREAL_BYTES=$real -DNAME=_baseline_$real \
            $kernel/module.c -o $kernel/_baseline_$real.so -lm -lpthread &
    done
    wait
    # Preloading the C++ library lets the sanitizer see the exceptions that SciPy throws.
    LD_PRELOAD="$(gcc -print-file-name=libasan.so) libstdc++.so.6" ASAN_OPTIONS=detect_leaks=0 \
        bash -c 'python -c "from rmps_mpi.tensors.kernel import compiled as c; assert c.instructions() == \"baseline\"" &&
            python -m pytest -q -s -p no:cacheprovider tests/tensors/test_{kernel,blocks}.py -k "not numpy"'
done
