"""`python -m dnls_mpi`, the same as `dnls`."""

from dnls_mpi.cli import main

raise SystemExit(main())
