"""Values and gradients between the samples: tricubic B-splines on CC, quintic box splines on BCC."""
