description: Generalized-scale diffusion as in Souza et al. (section 3.1; least_scale is not given there).
method: generalized-scale
sigma: 0
radius: 12
fraction: 0.85
least_scale: 4
depth: 1000000
dt: 0.142857
iters: 3
