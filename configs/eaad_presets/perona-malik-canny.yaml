description: Perona and Malik's threshold at 90% of the gradients, with their exponential diffusivity.
method: perona-malik
percentile: 90
diffusivity: exponential
