"""Which poles, zeros and parasitics the model has: found blind, or from a design."""
