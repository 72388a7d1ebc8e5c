"""PyTorch twins of the models, which share no code with them."""
