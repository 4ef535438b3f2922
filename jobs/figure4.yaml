# The paper's figure 4: the antiferromagnet's correlations at fixed energy.
model: {name: heisenberg, sites: 50, J: -1, h: [0, 0.4]}
ensemble: {u: [-0.1, -0.2, -0.3]}
sampling: {realizations: 200, rounds: 2}
