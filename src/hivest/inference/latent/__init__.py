"""Models with normal latent terms, by Laplace's approximation or by NUTS. These need JAX."""
