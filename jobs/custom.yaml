# A two-leg ladder, with a Dzyaloshinskii-Moriya term along its legs that makes H complex.
# Sites 2r and 2r + 1 are rung r. H = + sum of coefficient * coupling * operators.
model:
  name: custom
  sites: 12
  rung: [0.5, 1]       # a coupling of our own, which can be swept
  terms:
    - {coefficient: 0.5, operators: "+ -", offsets: [0, 2]}
    - {coefficient: 0.5, operators: "- +", offsets: [0, 2]}
    - {coefficient: 0.25, operators: z z, offsets: [0, 2]}
    - {coefficient: 0.25, coupling: rung, operators: x x, offsets: [0, 1], step: 2}
    - {coefficient: 0.25, coupling: rung, operators: y y, offsets: [0, 1], step: 2}
    - {coefficient: 0.25, coupling: rung, operators: z z, offsets: [0, 1], step: 2}
    - {coefficient: 0.1, operators: x y, offsets: [0, 2]}
    - {coefficient: -0.1, operators: y x, offsets: [0, 2]}
    - {coefficient: -0.3, operators: z, sites: [0]}
ensemble: {u: -0.2}
sampling: {realizations: 32}
