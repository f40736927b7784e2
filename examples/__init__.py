"""Example inputs, installed as `dnls_mpi.examples` for `dnls example`."""
