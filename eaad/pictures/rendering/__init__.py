"""Pictures of whole volumes, by ray casting."""
