"""The results file, journals, locks and migrations. The only user of h5py."""
