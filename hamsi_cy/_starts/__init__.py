"""First points. Each is a function of the problem, the generator and the vector to fill."""
