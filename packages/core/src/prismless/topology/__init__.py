"""From latent variables to a manufacturable density: filter, projection and lengthscale."""
