description: Follow fibres a long way, with Weickert's usual alpha and coherence.
method: ced
sigma: 0.5
rho: 2
alpha: 0.001
coherence: 1
iters: 70
