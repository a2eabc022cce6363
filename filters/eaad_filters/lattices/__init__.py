"""The stencil designer and the splines, which no method uses."""
