# A Néel state melts in a chaotic chain. `rmps show` names the window that has its energy.
model:
  name: xxz
  sites: 16
  Jxy: -1
  Jz: -0.6
  terms: [{operators: S+ S-, on: second, coefficient: 0.5, plus_hc: true}]   # breaks integrability
ensemble: {state: [up, down]}
measure: {observables: [staggered]}
evolve:
  times: {from: 0, to: 20, count: 41}
