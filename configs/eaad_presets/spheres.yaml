description: Keep spheres that mean curvature motion shrinks (Hossain and Möller, section 5.3).
method: eaad
sigma: 40
rho: 0
lambda: 2
eta: 0
order: 2
dt: 0.05
iters: 300
