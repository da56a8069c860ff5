"""The LC-MS pipeline as a noisy channel, for planning experiments (Sun 2012, chapter IV)."""
