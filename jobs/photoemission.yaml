# A(k, ω) of a doped Hubbard chain: the electron falls apart into a spinon and a holon.
# At a fixed number of particles mu changes no result, but mu = U/2 allows the longest time steps.
model: {name: hubbard, sites: 32, U: 6, mu: 3}
ensemble: {beta: 16, particles: 22, total_sz: 0}
sampling: {realizations: 12, rounds: 1, chi: 96, tensors: symmetric}
measure: {observables: [momentum_distribution]}
evolve:
  times: {from: 0, to: 7, count: 36}
  correlations: [green]
  chi: 256
