description: Remove heavy noise of any kind (Hossain and Möller, section 6). These are the defaults.
method: eaad
sigma: 1
rho: 1
lambda: 2
eta: 0
order: 2
iters: 25
