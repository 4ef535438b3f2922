# A cold Heisenberg ladder. Quantum Monte Carlo gives u = -0.57285(5).
model: {name: heisenberg, length: 40, legs: 2, J: -1}
ensemble: {beta: 8}
