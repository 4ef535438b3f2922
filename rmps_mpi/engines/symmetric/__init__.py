"""The symmetric engine: block-sparse MPS, for Hamiltonians with conserved charges."""
