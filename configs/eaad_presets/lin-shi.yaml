description: Lin and Shi's settings, with their automatic stop (section 5).
method: thin-edge
percentile: 86
sigma: 0.8
dt: 0.1
