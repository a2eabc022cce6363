description: Speckle reduction with Kuan's gain in a box of 5×5×5 (Aja-Fernández and Alberola-López).
method: srad
variant: dpad
dt: 0.166667
iters: 25
