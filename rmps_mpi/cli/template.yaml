# Run it:   mpirun -n 2 rmps run job.yaml
# Look:     rmps show job.h5        rmps plot job.h5

model:
  name: heisenberg     # H = -sum [J/4 s_i.s_{i+1} + h sz_i], with Pauli matrices s
                       # others: xxz (Jxy, Jz, h), ising (J, g, h), j1j2 (J1, J2, h), custom (terms),
                       # kitaev (Kx, Ky, Kz, h), spinless (t, V, mu), hubbard (t, t2, U, V, mu, h),
                       # tj (t, t2, J, mu, h), bose_hubbard (t, U, V, mu)
  sites: 16            # a ladder or cylinder has length and legs instead
  J: -1                # -1 is the antiferromagnet
  h: [0.0, 0.4]        # a list, or {from: 0, to: 1, count: 11}, sweeps; sweeps multiply
  # spin: 1/2
  # boundary: open     # or periodic, cylinder
  # lattice: square    # or triangular, honeycomb, kagome, shastry_sutherland

ensemble:
  u: -0.25             # energy per site; or energy: (the total); or beta: or temperature: (canonical)
  # total_sz: 0        # fixes the sum of Sz; particles: fixes their number
  # width: 1.5         # of the window; default: half the deviation of H at infinite temperature

sampling:
  realizations: 32
  seed: 1
  # method: auto       # or metts, reweight, paper
  # chi: auto          # the bond dimension
  # tensors: auto      # or dense, symmetric: blocks for the conserved charges
  # dtype: auto        # or float32, float64, complex64, complex128
  # target_error: 1e-3 # stop once mz and phi(1) are this precise; realizations is then the cap

# measure:
#   observables: [susceptibility, xx, connected, structure_factor]
#   states: 4          # save the first four final states

# evolve:
#   times: {from: 0, to: 5, count: 21}
#   quench: {h: 1}     # keys of model that change at t = 0; or correlations: [zz] for S(q, omega)
