"""Upper and lower bounds, and how they are tightened."""
