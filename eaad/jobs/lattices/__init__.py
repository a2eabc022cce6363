"""The jobs behind `eaad stencils` and `eaad convert --lattice`."""
