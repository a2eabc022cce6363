"""The numerics: methods, noise, the solver and the compiler. No files and no printing. Internal."""
