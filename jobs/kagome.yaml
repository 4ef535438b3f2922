# The kagome antiferromagnet on a cylinder of 36 sites: its susceptibility and structure factor.
model: {name: heisenberg, J: -1, lattice: kagome, length: 6, legs: 2, boundary: cylinder}
ensemble:
  temperature: {from: 4, to: 0.08, count: 12, scale: log}
sampling: {realizations: 32}
measure:
  observables: [susceptibility, structure_factor]
  local: {bond: [{operators: S.S, on: bonds}]}
