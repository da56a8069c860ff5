"""The microarray model, and the study of imputation and classification on it."""
