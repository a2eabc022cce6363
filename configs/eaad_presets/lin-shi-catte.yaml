description: Catté's filter as Lin and Shi compare with it; give it their filter's number of steps.
method: catte
percentile: 86
sigma: 0.8
dt: 0.1
iters: 16
