description: Speckle reduction with Yu and Acton's many small steps (settings unconfirmed).
method: srad
variant: srad
dt: 0.008333 # their 0.05, which they divide by the number of neighbours
iters: 300
