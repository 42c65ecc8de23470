"""The front ends that build a `Problem`."""
