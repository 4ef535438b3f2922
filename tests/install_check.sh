#!/usr/bin/env bash
# Installs the last commit outside the checkout, as users do, and runs it.
# `wheel` starts from a ZIP; `no_compiler` from an sdist, and then tries an editable install.
# Usage: install_check.sh [wheel] [git] [no_compiler] [oldest]; `oldest` needs PYTHON=python3.10.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
small=(--set model.sites=8 --set sampling.realizations=16)

new_environment() {
    mkdir "$scratch/$1" && cd "$scratch/$1"
    "${PYTHON:-python3}" -m venv venv
    PATH=$PWD/venv/bin:$PATH
}

# The main job, on the kernel that is named; in brief, unless WHOLE is set.
first_steps() {
    brief=(--set sampling.chi=16 --set sampling.realizations=8 --set sampling.walkers=2)
    [ -z "${WHOLE:-}" ] || brief=()
    rmps check "$root/jobs/cylinder.yaml" --quick | grep "kernel: $1"
    mpirun -n 2 rmps run "$root/jobs/cylinder.yaml" "${brief[@]}" 2>&1 | tee log
    grep -q "on 2 ranks" log
    rmps plot cylinder.h5
    test -s cylinder.png
}

# `rmps init` has all of jobs/, and nothing else.
examples() {
    git -C "$root" ls-tree --name-only HEAD:jobs | sed 's/\..*//' | sort >wanted
    rmps init --list | cut -d ' ' -f 1 | sort | diff wanted -
    git -C "$root" show HEAD:jobs/quench.yaml | diff - <(rmps init quench)
}

# How many instructions of an installed build of the kernel match a pattern.
count_in() {
    objdump -d --no-show-raw-insn venv/lib/*/site-packages/rmps_mpi/tensors/kernel/_"$1"_?.*so >listing
    grep -cP "$2" listing || true
}

# Each build uses its own instruction set, and nothing beyond it.
instruction_sets() {
    test "$(count_in baseline '\tmulpd')" -gt 0
    test "$(count_in baseline '\t(v[a-z]|s[ah][lr]x|pm(ax|in)sd|pinsrq)')" = 0
    test "$(count_in avx2 '%ymm')" -gt 0
    test "$(count_in avx2 '%zmm|%k[0-7]|\ts[ah][lr]x')" = 0
    test "$(count_in avx512 '%zmm')" -gt 0
}

wheel() {
    new_environment wheel
    git -C "$root" archive --format=zip HEAD >source.zip
    python -m zipfile --extract source.zip source # which, like pip, restores no symbolic links
    # As a cluster's modules set them.
    newer=-mcpu=native
    [ "$(uname -m)" != x86_64 ] || newer="-march=skylake-avx512 -mavx2 -mfma -mbmi2 -mavx512vl"
    CFLAGS=$newer pip wheel --quiet --no-deps ./source
    rm -rf source
    built=$(echo ./rmps_mpi-*.whl)
    pip install --quiet --no-compile "$built"
    [ "$(uname -m)" != x86_64 ] || instruction_sets
    examples
    rmps init >alone.yaml
    MPI4PY_LIBMPI=no-such-library rmps run alone.yaml "${small[@]}"
    pip install --quiet --no-compile "${built}[mpich,plot]"
    first_steps compiled
}

from_git() {
    new_environment git
    pip install --quiet --no-compile "rmps-mpi[mpich,plot] @ git+file://localhost$root"
    examples
    first_steps compiled
}

no_compiler() {
    new_environment no-compiler
    git clone --quiet "$root" source
    export CC=no-such-compiler
    pip install --quiet --no-compile build
    python -m build --sdist --outdir . source >sdist.log
    sdist=$(echo ./rmps?mpi-*.tar.gz)
    tar --list --file "$sdist" >packed
    for file in source/rmps_mpi/tensors/kernel/*.[ch]; do
        grep -q "${file#source}$" packed
    done
    pip install --quiet --no-compile "${sdist}[mpich,plot]"
    examples
    first_steps numpy
    pip install --quiet --no-compile --no-deps --editable ./source
    python -c 'import rmps_mpi; print(rmps_mpi.__file__)' | grep /source/
    examples
}

# The lower bounds of setup.cfg. That mpi4py has no wheel, so this builds it with the system's MPI.
oldest() {
    new_environment oldest
    git clone --quiet "$root" source && cd source
    sed -n '/^install_requires/,/^$/s/^ \+\(.*\)>=/\1==/p' setup.cfg >oldest.txt
    pip install --quiet 'setuptools<70' wheel
    CFLAGS="-O0 -g0" pip install --quiet --no-build-isolation --requirement oldest.txt
    pip install --quiet --constraint oldest.txt . pytest pytest-xdist hypothesis
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1 \
        OMPI_MCA_orte_execute_quiet=1 pytest -n 2 --ignore tests/cli/test_results.py
}

[ $# -gt 0 ] || set -- wheel
for check in "$@"; do
    ("${check/git/from_git}")
done
