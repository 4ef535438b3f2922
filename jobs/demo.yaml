# The 50-site Heisenberg antiferromagnet in a field, at a fixed energy per site.
model:
  name: heisenberg
  sites: 50
  J: -1
  h: 0.4
ensemble:
  u: -0.3
  width: 1.5
sampling:
  realizations: 64
  seed: 1
