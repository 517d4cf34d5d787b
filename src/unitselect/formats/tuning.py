"""The limits and tuning constants of the model formats.

A small compressed file can unpack to something that would take hours or gigabytes to parse. Most limits are therefore
checked by counting characters, before any parsing.
"""

# Limits on any model file

MAX_FILE_BYTES = 256 << 20
"""The largest model file, in bytes after decompression."""

MAX_LINES = 1 << 23
"""The most lines in a file, not counting the rows of tables."""

MAX_VARIABLES = 1 << 20
"""The most variables in a model."""

MAX_MODEL_ENTRIES = 1 << 26
"""The most entries in all the tables of a model together."""

MAX_NAME_LIST_CHARACTERS = 16 << 20
"""The longest name or list of names. Splitting a list takes thirty times its memory."""

MAX_NESTING = 100
"""The deepest nesting of XML elements, of TOML values and of equations."""

# Limits on one format

MAX_STATEMENTS = 1 << 22
"""The most statements in a BIF, DSC or NET file, not counting rows as we write them."""

MAX_BLOCKS = 1 << 20
"""The most blocks in braces in a BIF, DSC or NET file."""

MAX_QUOTES_AND_COMMENT_MARKS = 1 << 23
"""The most quotes, slashes, backslashes and percent signs in a BIF, DSC or NET file."""

MAX_XML_MARKS = 3_000_000
"""The most tags, attributes and character references in an XML file."""

MAX_UAI_COMMENTS = 1 << 22
"""The most comment marks in a UAI file."""

MAX_UAI_TABLES = 1 << 21
"""The most tables in a UAI file."""

MAX_UAI_STATES = 1 << 20
"""The most states of a variable in a UAI file, where one number can declare any amount of them."""

MAX_TOML_CHARACTERS = 32 << 20
"""The most text that is given to tomllib, which reads about two megabytes a second."""

MAX_TOML_VALUES = 1 << 22
"""The most keys and values that are given to tomllib."""

MAX_GRAPH_NESTING = 50
"""The deepest nesting of braces in a causal graph."""

# Reading

READ_CHUNK_BYTES = 1 << 20
"""How much of a file is read between two checks of its size."""

OPENING_CHARACTERS = 1 << 20
"""How much of a file is examined to detect its format, so that no pattern runs over the whole of a huge file."""

XML_DECLARATION_BYTES = 1 << 12
"""How far into a file an XML declaration of the encoding is looked for."""

XML_BUFFER_BYTES = 1 << 20
"""The size of the buffer in which expat gathers an element's text."""

NUMBER_CHUNK_CHARACTERS = 1_000_000
"""How much of a list of numbers is split at once. A list of strings takes ten times the memory of the numbers."""

MAX_SURPLUS_NUMBERS = 1 << 20
"""How many surplus numbers are counted for an error message, before the rest are left unread."""

LONG_RUN_CHARACTERS = 1000
"""Beyond this length, searching a text for each delimiter in turn is quicker than matching a pattern."""

MAX_BULK_CHARACTERS_PER_ENTRY = 200
"""A BIF table with more text than this for each entry is read row by row, and not in bulk."""

FUNCTION_SEARCH_CHARACTERS = 1 << 16
"""How much of a faulty BIF table is searched for an MSBN function, which would explain the fault."""

AGRUM_SIGNATURE_CHARACTERS = 200
"""How far into a NET file the name of aGrUM is looked for."""

SMALL_TOML_CHARACTERS = 1 << 16
"""A TOML file up to this size goes to tomllib whole. In a larger one, runs of table rows are parsed separately."""

MIN_ROWS_IN_RUN = 16
"""The fewest consecutive rows of a TOML table that are parsed separately."""

# Equations and noisy gates

MAX_EQUATION_CHARACTERS = 200_000
"""The longest equation."""

MAX_NUMBER_BITS = 4096
"""The most bits in the numerator or the denominator of a number that an equation computes."""

MAX_EQUATION_WORK = 10_000_000
"""The most work spent on the decision diagram of one equation, counted in operands visited."""

REORDERED_WORK_DIVISOR = 10
"""An attempt with reordered inputs may spend `MAX_EQUATION_WORK` divided by this, before the typed order is used."""

CALL_WORK = 4
"""The work that is counted for visiting a call, where any other operand counts 1."""

WIDE_LAYER_NODES = 1 << 10
"""From a layer of a diagram with more nodes than this, the work ahead is forecast, so as to give up early."""

MAX_LISTED_SUMS = 1 << 17
"""The partial sums that are listed for one comparison. More could only serve a diagram that is too large anyway."""

SMALL_TABLE_ENTRIES = 1 << 11
"""An equation whose full table has up to this many entries is not split into a chain to save space."""

ROWS_PER_LINK = 16
"""The rows that a table in an equation's chain may grow to by reading further inputs."""

MAX_PARENTS_PER_LINK = 17
"""The most parents of a table in an equation's chain, however few its rows."""

MAX_CAUSES_IN_TYPED_ORDER = 4
"""A gate with up to this many causes reads them as they were typed, since a short chain is narrow in any order."""

# Writing

ENTRIES_PER_BATCH = 1 << 16
"""About how many entries of a table are turned into Python floats at once."""

TOML_ROWS_PER_BATCH = 1 << 14
"""How many rows of a table have their TOML keys made at once."""

TOML_LINE_CHARACTERS = 100
"""The length beyond which an inline TOML table, or the list of assumptions, is written over several lines."""

MAX_KEYED_AMOUNTS = 1000
"""A utility with more amounts is written to TOML as one list, which is far shorter and quicker to read."""

MIN_ROWS_FOR_DEFAULT = 32
"""The fewest rows in a TOML table that is written with a default row. A smaller one is easier to read in full."""

GZIP_LEVEL = 6
"""The compression level of a ``.gz`` file."""

# Messages

MAX_MESSAGE_CHARACTERS = 1000
"""The longest cause in an error message. A longer one loses its middle."""

MAX_EXCERPT_CHARACTERS = 40
"""The longest piece of a file that a message quotes."""

MAX_RENAMINGS_SHOWN = 4
"""The most substitute names that a warning lists."""
