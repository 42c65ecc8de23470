"""Bounds that hold in exact arithmetic. This package uses no reduction and no solver."""
