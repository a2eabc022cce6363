"""What the methods share that measure their noise at every step and compare local statistics with it."""
