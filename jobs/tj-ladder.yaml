# A doped t-J ladder, whose holes bind into pairs of d-wave symmetry as it cools.
model: {name: tj, length: 12, legs: 2, J: 0.5}
ensemble: {beta: [4, 16], particles: 20}
sampling: {chi: 128, realizations: 32}
measure: {observables: [pairing]}
