"""Mathematical programs as sparse matrices and tables of like terms."""
