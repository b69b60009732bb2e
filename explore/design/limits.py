"""Limits on the input, well above real use. Past one, the input is refused before it costs much time or memory."""

FILE_BYTES = 5_000_000  # a design, a group file, an imported model or a table
UNPACKED_BYTES = 50_000_000  # the sheets inside an XLSX file
VALUES = 500_000  # in a design, once aliases and references are expanded; also the cells of a table
NESTING = 50  # of lists and mappings, of references, and of brackets in arithmetic
TEXT_LENGTH = 200_000  # of one value, once references are expanded
GROUP_FILES = 200  # that make up one design
BLOCK_NESTING = 100  # groups within groups
INSTANCES = 100_000  # after copying
WORDING = 2_000_000  # characters of conditions and actions, after copying
MODES = 100
SWEEP_POINTS = 100_000
PROBLEMS = 100  # reported at once
