"""One request in, a verdict out. The adapters translate to and from this, and never decide."""
