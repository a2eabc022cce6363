description: The gradient-based method that Hossain and Möller compare with, at k = 80 (section 5.2).
method: km
k: 80
dt: 0.05
iters: 35
