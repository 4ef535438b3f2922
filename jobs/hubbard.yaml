# The Hubbard chain at half filling, which mu = U/2 gives on average. `particles: 32` would fix it.
model: {name: hubbard, sites: 32, U: 4, mu: 2}
ensemble: {beta: 4}
sampling: {realizations: 64}
measure: {observables: [momentum_distribution]}
