# Every built-in observable, one of our own, and four of the states themselves.
model: {name: xxz, sites: 20, Jxy: -1, Jz: -0.5, h: 0.2}
ensemble: {u: -0.2}
sampling: {realizations: 32}
measure:
  observables: [xx, yy, connected, structure_factor, staggered, mx, sz_variance, entanglement]
  sums:
    dimerization:
      - {coefficient: 1, operators: z z, offsets: [0, 1], step: 2}
      - {coefficient: -1, operators: z z, offsets: [0, 1], start: 1, step: 2}
  states: 4
