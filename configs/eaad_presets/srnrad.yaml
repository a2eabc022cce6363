description: The scalar filter for MRI with the defaults of Krissian's AMILab, which leave the bias in.
method: srnrad
noise: rician
bias: keep
dt: 0.166667
iters: 12
