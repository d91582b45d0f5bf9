"""The `Method` protocol, with its settings, prompts and stored models."""
