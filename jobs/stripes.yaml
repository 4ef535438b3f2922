# The Hubbard cylinder at a doping of 1/8, where the holes gather in stripes.
# It takes core-hours, and its truncation errors are still large.
model: {name: hubbard, length: 8, legs: 4, boundary: cylinder, U: 8}
ensemble: {beta: 8, particles: 28}
sampling: {chi: 1024, realizations: 8, rounds: 4}
measure: {observables: [pairs]}
