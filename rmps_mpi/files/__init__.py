"""The job file, the results file and checkpoints: the only users of PyYAML and h5py."""
