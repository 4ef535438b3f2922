# The Heisenberg antiferromagnet on a cylinder of 6 x 4 sites. Quantum Monte Carlo gives
# u = -0.63479(8), so an energy of -15.235, and a specific heat of 0.174(2).
model:
  name: heisenberg
  length: 6
  legs: 4
  boundary: cylinder
  J: -1
ensemble:
  beta: 3
sampling:
  realizations: 64
  walkers: 48  # more than usual, for a precise entropy
