"""What NumPy, NGSolve and MPI each need. Private."""
