description: Reduce speckle and bring out vessels (Hossain and Möller, figure 7).
method: eaad
sigma: 1
rho: 1
lambda: 2
eta: 0
order: 2
iters: 5
