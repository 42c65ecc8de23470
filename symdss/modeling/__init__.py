"""Front ends that build a `Problem`."""
