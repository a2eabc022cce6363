description: Ball-scale diffusion as in Souza et al., with scales from the unblurred input (section 3.1).
method: ball-scale
sigma: 0
radius: 12
fraction: 0.85
dt: 0.142857
iters: 3
