"""What a run can write beside its output: a trace, snapshots, maps, the residual and a preview."""
