description: Flatten regions and sharpen their edges, with Weickert's tensor from the blurred gradient alone.
method: eed
sigma: 1
rho: 0
iters: 35
