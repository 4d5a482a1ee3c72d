"""Other systems' files in, role files out."""
