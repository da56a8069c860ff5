"""The default model: amount times efficiency, where a peptide that was not seen is data too."""
