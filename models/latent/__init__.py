"""Latent Gaussian models: how one is declared, and the engine that fits it."""
