description: Complex diffusion as Souza et al. compare with it (section 3.1).
method: complex
theta: 3
dt: 0.142857
iters: 3
