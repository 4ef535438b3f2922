#!/usr/bin/env bash
# Installs the last commit outside the checkout, as users do, and runs it.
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
    brief=(--set sampling.chi=16 --set sampling.realizations=8)
    [ -z "${WHOLE:-}" ] || brief=()
    rmps check "$root/jobs/cylinder.yaml" --quick | grep "kernel: $1"
    mpirun -n 2 rmps run "$root/jobs/cylinder.yaml" "${brief[@]}" 2>&1 | tee log
    grep -q "on 2 ranks" log
    rmps plot cylinder.h5
    test -s cylinder.png
}

wheel() {
    new_environment wheel
    git clone --quiet "$root" source
    pip wheel --quiet --no-deps ./source
    rm -rf source
    built=$(echo ./rmps_mpi-*.whl)
    pip install --quiet --no-compile "$built"
    rmps init >alone.yaml
    MPI4PY_LIBMPI=no-such-library rmps run alone.yaml "${small[@]}"
    pip install --quiet --no-compile "${built}[mpich,plot]"
    first_steps compiled
}

from_git() {
    new_environment git
    pip install --quiet --no-compile "rmps-mpi[mpich,plot] @ git+file://localhost$root"
    first_steps compiled
}

no_compiler() {
    new_environment no-compiler
    git clone --quiet "$root" source
    CC=no-such-compiler pip install --quiet --no-compile './source[mpich,plot]'
    rm -rf source
    first_steps numpy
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
