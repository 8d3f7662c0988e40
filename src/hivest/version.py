"""The package version. CONTRIBUTING.md says when it must rise."""

__version__ = "0.2.0"
