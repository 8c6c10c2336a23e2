"""Following gradients in many dimensions: a sparse normal reference, and Hamiltonian moves about it."""
