"""YAML in, a Policy or located problems out."""
