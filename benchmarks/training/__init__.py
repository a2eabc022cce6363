"""Makes the weights of the three networks: `estimator`, `blend` and `refiner`. Each module trains one."""
