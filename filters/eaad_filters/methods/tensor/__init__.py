"""What the methods of the form u_t = div(D∇u) share: the structure tensor, its eigensystem and the step."""
