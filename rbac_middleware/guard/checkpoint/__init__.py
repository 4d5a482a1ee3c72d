"""The steps that admit or refuse a request."""
