"""The most that a user's table may hold. Each is far above real use, and is checked before the work that it guards."""

MOST_ROWS = 2_000_000
"""Of a table with a row for each article, contract, page, story, segment or user."""
MOST_PAIRS = 50_000_000
"""The rows of a table of pairs, such as `ctr` and `edges`."""
MOST_COLUMNS = 1_000
MOST_TEXT_BYTES = 500_000_000
MOST_WORKBOOK_BYTES = 200_000_000
"""Once it is unpacked."""
MOST_WORKBOOK_CELLS = 20_000_000
LONGEST_LINE = 1_000_000
"""Of a log."""
LONGEST_ROW = 20_000_000
"""The characters in one line of a table, which may hold an article's body with its images."""
LONGEST_CELL = 100_000
"""Of a column that is read. Also of a targeting that is given as an option."""
MOST_CLAUSES = 100
MOST_PATH_PARTS = 20
"""Of a targeted path, such as `sport/golf/*`."""
MOST_TIERS = 100
MOST_SLOTS = 1_000
