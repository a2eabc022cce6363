"""What is mended before the noise is measured: padding, impulses and hot pixels."""
