description: Fault preserving diffusion for heavy noise, as Terebes compares with it (settings unconfirmed).
method: sfpd
sigma: 0.4
rho: 1.2
alpha: 0.001
coherence: 1
tau: 0.1
gamma: 10
dt: 0.05
iters: 120
