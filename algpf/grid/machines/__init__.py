"""Dynamic devices, and a network of them as one model."""
