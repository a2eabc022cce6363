"""The ground that every layer stands on: grids, blocks of planes, parameters and threads."""
