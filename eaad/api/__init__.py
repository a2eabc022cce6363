"""The functions that `eaad` exports for filtering in Python."""
