description: Keep fine vessels with fourth-order derivatives (Hossain and Möller, section 5.4).
method: eaad
sigma: 1
rho: 0
lambda: 2
eta: 0
order: 4
dt: 0.05
# The paper gives no count for this experiment; this is the one of its section 5.2.
iters: 35
