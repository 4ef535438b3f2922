# A two-leg ladder, with a Dzyaloshinskii-Moriya term along its legs that makes H complex.
# H = + sum of coefficient * coupling * operators.
model:
  name: custom
  length: 6
  legs: 2
  K: [0.5, 1]          # a coupling of our own, which can be swept
  terms:
    - {coefficient: 0.5, operators: "+ -", on: legs}
    - {coefficient: 0.5, operators: "- +", on: legs}
    - {coefficient: 0.25, operators: z z, on: legs}
    - {coefficient: 0.25, coupling: K, operators: x x, on: rungs}
    - {coefficient: 0.25, coupling: K, operators: y y, on: rungs}
    - {coefficient: 0.25, coupling: K, operators: z z, on: rungs}
    - {coefficient: 0.1, operators: x y, on: legs}
    - {coefficient: -0.1, operators: y x, on: legs}
    - {coefficient: -0.3, operators: z, sites: [0]}
ensemble: {u: -0.2}
sampling: {realizations: 32}
