"""Who does what, stopping, and the root's reduction: the only user of mpi4py."""
