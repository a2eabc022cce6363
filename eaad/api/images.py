"""Other libraries' images, as the API's functions take them."""

from eaad.volumes.images import unwrap

__all__ = ["unwrap"]
