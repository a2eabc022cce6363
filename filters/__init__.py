"""One module for each method, over `filters.core`. Internal: no files, no printing."""
