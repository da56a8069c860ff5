"""A study of many runs: its sample sheet, and the plan that the workflows follow."""
