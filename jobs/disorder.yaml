# A dimerized chain in a random field, for three draws of that field.
model:
  name: heisenberg
  sites: 12
  J: {per_site: [-1, -0.5, -1, -0.5, -1, -0.5, -1, -0.5, -1, -0.5, -1]}   # one for each bond
  h: {uniform: [-0.5, 0.5]}
  disorder_seed: [1, 2, 3]
ensemble: {u: -0.2}
sampling: {realizations: 32}
