"""The declaration of a model, its checks and its symbolic form."""
