# Ten bosons in a harmonic trap, mu = -0.04 (i - 7.5)². Strong repulsion keeps them apart.
model:
  name: bose_hubbard
  sites: 16
  U: 10
  mu: {per_site: [-2.25, -1.69, -1.21, -0.81, -0.49, -0.25, -0.09, -0.01, -0.01, -0.09, -0.25, -0.49, -0.81, -1.21, -1.69, -2.25]}
ensemble: {beta: 2, particles: 10}
sampling: {realizations: 32}
measure: {observables: [momentum_distribution]}
