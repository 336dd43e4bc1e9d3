"""Programmes: the premium of each cover, and the loss that they leave."""
