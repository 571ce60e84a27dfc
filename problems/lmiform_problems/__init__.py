"""One module or folder a reduction method."""
