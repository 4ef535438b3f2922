# The paper's figure 3: the ferromagnet's magnetization at fixed energy.
# The spectrum ends at u = -0.245 - h, so one of these points is unreachable.
model: {name: heisenberg, sites: 50, J: 1, h: [0.05, 0.15, 0.3, 0.5, 0.75, 1]}
ensemble: {u: [-0.1, -0.2, -0.3]}
sampling: {realizations: 200, rounds: 2}
