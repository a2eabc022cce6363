"""Makes the weights of the three networks: `gauge`, `blend` and `refiner`. Each module trains one."""
