"""What every method shares: formulas, their compiler, derivatives, smoothing and the time loop."""
