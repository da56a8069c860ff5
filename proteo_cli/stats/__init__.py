"""Statistics on arrays: q-values, folds, networks, classifiers and marker selection."""
