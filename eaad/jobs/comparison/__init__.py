"""The `compare` job: several settings tried on one crop, each with the command that repeats it."""
