#!/usr/bin/env bash
# Installs Open MPI, parallel HDF5 and SLURM (Debian, as root), and builds .venv-cluster with an
# MPI build of h5py. The mpich wheel must stay out of that venv: it would win over Open MPI.
set -euo pipefail
cd "$(dirname "$0")/../.."

packages=(libhdf5-openmpi-dev openmpi-bin slurm-wlm munge iproute2 faketime bindfs pkg-config gcc libc6-dev)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

[ -x .venv-cluster/bin/python ] || "${PYTHON:-python3}" -m venv .venv-cluster
pip=(.venv-cluster/bin/python -m pip install --quiet --no-compile)
if ! .venv-cluster/bin/python -c 'import h5py; assert h5py.get_config().mpi' 2>/dev/null; then
    "${pip[@]}" mpi4py numpy cython pkgconfig packaging wheel 'setuptools>=77'
    # With build isolation pip would compile mpi4py as well, which takes far longer.
    CC=/usr/bin/mpicc HDF5_MPI=ON CFLAGS="-O0 -g0" \
        "${pip[@]}" --no-build-isolation --no-deps --force-reinstall --no-binary h5py h5py
fi
# Installing the package rebuilds its kernel, which must not happen under other tests.
[ "${1:-}" = --without-package ] || "${pip[@]}" --editable . pytest hypothesis
