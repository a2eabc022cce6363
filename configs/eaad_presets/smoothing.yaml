description: Smooth clean data (Hossain and Möller, sections 5.1 and 5.2).
method: eaad
sigma: 1
rho: 0
lambda: 2
eta: 0
order: 2
dt: 0.05
iters: 35
