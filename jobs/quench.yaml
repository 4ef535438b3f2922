# A domain wall melts. A step in the field prepares it, and is switched off at t = 0.
# `rmps plot` shows the light cone; `rmps exact` gives the same by free fermions.
model:
  name: xxz
  sites: 24
  Jxy: -1
  Jz: 0
  h: {per_site: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1]}
ensemble: {beta: 1}
evolve:
  times: {from: 0, to: 6, count: 25}
  quench: {h: 0}
