description: The oriented filter for MRI with the defaults of Krissian's AMILab.
method: ornrad
noise: rician
bias: remove
sigma: 0.7
rho: 1
dt: 0.166667
iters: 12
