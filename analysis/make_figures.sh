#!/usr/bin/env bash
# Runs the jobs of the paper's figures and draws them. Finished work is never done again.
# Usage: make_figures.sh full|quick [figure ...]
# The manual's other pictures must be named: kitaev, kagome, tj-ladder, stripes, neel, ramp and
# photoemission.
set -euo pipefail
cd "$(dirname "$0")/.."
read -r -a rmps <<<"${RMPS:-rmps}"
size=$1
shift
data=results/paper-$size
mkdir -p "$data"

if [ "$size" = full ]; then
    pictures=docs/figures
    smaller=()
    smaller1=()
    smaller2=()
    fields=0,0.025,0.05,0.075,0.1,0.15,0.2,0.25,0.3,0.4,0.5,0.625,0.75,0.875,1
else
    pictures=$data
    smaller=(--set model.sites=10 --set sampling.realizations=32)
    smaller1=(--set sampling.realizations=200)
    smaller2=(--set model.sites=16 --set ensemble.energy=-6.4 --set sampling.chi=8 --set sampling.realizations=200)
    fields=0,0.05,0.1,0.15,0.3,0.5,0.75,1
fi
mkdir -p "$pictures"
recipe=(--set sampling.method=paper --set sampling.chi=16 --set sampling.dtype=complex64 --set sampling.rounds=null)

compute() { # verb, job, name of the output, further arguments
    "${rmps[@]}" "$1" "jobs/$2.yaml" -o "$data/$3.h5" "${@:4}" >"$data/$3.txt"
}

[ $# -gt 0 ] || set -- figure1 figure2 figure3 figure4 contrast thermalization spinons
for figure in "$@"; do
    case $figure in
    figure1) compute run figure1 figure1 "${smaller1[@]}" ;;
    figure2) compute run figure2 figure2 "${smaller2[@]}" ;;
    figure3)
        compute run figure3 figure3 "${smaller[@]}"
        compute exact figure3 figure3-exact "${smaller[@]}" --set "model.h=[$fields]"
        compute run figure3 figure3-recipe "${smaller[@]}" "${recipe[@]}" --set ensemble.u=-0.2
        ;;
    figure4)
        compute run figure4 figure4 "${smaller[@]}"
        compute exact figure4 figure4-exact "${smaller[@]}"
        compute run figure4 figure4-recipe "${smaller[@]}" "${recipe[@]}" --set ensemble.u=-0.3
        ;;
    contrast) # needs figure3
        compute run canonical canonical "${smaller[@]}"
        compute exact canonical canonical-exact "${smaller[@]}" --set "model.h=[$fields]"
        ;;
    thermalization) compute run thermalization thermalization "${smaller[@]}" ;;
    spinons) compute run spinons spinons "${smaller[@]}" ;;
    neel) compute run neel neel --set measure.snapshots=2000 ;;
    ramp)
        compute run ramp ramp
        compute exact ramp ramp-exact
        ;;
    kitaev | kagome | tj-ladder | stripes | photoemission) compute run "$figure" "$figure" ;;
    esac
    python "analysis/$figure.py" "$data" "$pictures"
done
