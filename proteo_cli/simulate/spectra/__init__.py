"""A simulated data-dependent LC-MS/MS run, with its truth."""
