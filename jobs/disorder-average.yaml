# A chain in a random field, averaged over 200 draws of that field with three realizations each.
model:
  name: heisenberg
  sites: 12
  J: -1
  h: {uniform: [-1, 1]}
  disorder_samples: 200
ensemble: {temperature: [0.5, 0.6, 0.75]}
sampling: {realizations: 3}
measure: {observables: [susceptibility]}
