"""One module for each command, named after it and defining `command`.

`eaad --help` imports them all, so each imports NumPy and the jobs only inside its function.
"""
