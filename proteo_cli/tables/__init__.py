"""The table kinds, their metadata, and reading and writing them."""
