"""What a contract may ask about the claims, and the grids and lattices that answer."""
