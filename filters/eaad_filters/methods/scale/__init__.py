"""What the methods of Souza, Udupa and Madabhushi share: homogeneity, scales and the step."""
