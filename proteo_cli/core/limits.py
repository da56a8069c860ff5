"""Limits on input, far above real files, so that a damaged one is refused quickly."""

MAX_XML_DEPTH = 64
MAX_ARRAY_BYTES = 512 << 20  # one decoded m/z or intensity array
MAX_LINE_CHARACTERS = 32 << 20
MAX_MODIFICATION_COMBINATIONS = 10_000  # modified forms of one peptide
