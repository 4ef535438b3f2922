# Ramps through the Ising transition at g = 1, at four speeds. The slower, the fewer kinks are left.
# `rmps exact` gives the same by free fermions.
model: {name: ising, sites: 32, g: 2}
ensemble: {beta: 2}
sampling: {realizations: 32}
measure: {observables: [mx]}
evolve:
  times: {from: 0, to: 8, count: 17}
  drive:
    - {g: [[0, 2], [1, 0]]}
    - {g: [[0, 2], [2, 0]]}
    - {g: [[0, 2], [4, 0]]}
    - {g: [[0, 2], [8, 0]]}
