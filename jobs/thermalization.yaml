# Windows of an Ising chain, quenched to the fields at which Kim and Huse found it far from integrable.
model: {name: ising, sites: 24, J: 1, g: 1.6, h: 0}
ensemble:
  u: [-0.4, -0.8, -1.2]
sampling: {realizations: 40}
measure: {observables: [mx]}
evolve:
  times: {from: 0, to: 4, count: 33}
  quench: {g: 0.9045, h: 0.809}
  chi: 32
