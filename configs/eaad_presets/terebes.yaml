description: Directional diffusion with the thresholds as Terebes states them (window and steps are not given there).
method: directional
thresholds: separate
percentile: 50
sigma: 0.75
iters: 4
