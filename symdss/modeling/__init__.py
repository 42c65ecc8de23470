"""The public verbs, and the front ends that build a `Problem`."""
