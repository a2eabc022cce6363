description: The gradient-based method that Hossain and Möller compare with, at k = 40 (section 5.2).
method: km
k: 40
dt: 0.05
iters: 35
