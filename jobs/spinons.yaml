# S(q, ω) of the Heisenberg antiferromagnet in the cold: the continuum of two spinons.
model: {name: heisenberg, sites: 64, J: -1}
ensemble: {beta: 16}
sampling: {realizations: 48}
evolve:
  times: {from: 0, to: 15, count: 31}
  correlations: [zz]
