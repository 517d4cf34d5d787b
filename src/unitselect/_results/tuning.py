"""The constants that tune how results are shown, applied and loaded."""

# Sentences and warnings

MAX_NAMES_IN_SENTENCE = 8
"""The most columns or variables that a sentence names one by one."""

MAX_STATES_NAMED = 12
"""The most states of one variable that the description of a rule lists."""

MAX_SEGMENTS_NAMED = 4
"""The most segments that a recommendation describes by their states. Beyond that it points to the table."""

MAX_OPTION_LENGTH = 100
"""The longest option, in characters, that a sentence on a finding quotes in full."""

MIN_BASELINE_NARROWING = 0.05
"""The part by which `--baseline` must narrow the confidence interval for the advice to mention it."""

MIN_ACTIONABLE_SHARE = 1e-6
"""If the best unit's share of the population is below this, the advice is to look for a segment instead."""

MAX_NOTE_WARNINGS = 6
"""The most warnings about the notes on the segments of one result."""

MAX_SEGMENTS_IN_WARNING = 3
"""The most segments that such a warning names."""

MAX_SEGMENT_NAMES_LENGTH = 100
"""The most characters that those names may take, unless there is only one, so that the warning fits a line."""

MIN_SHARE_AS_PERCENT = 1e-5
"""A unit's share below this is shown as a power of ten."""

MIN_PRINTED_PROBABILITY = 1e-300
"""A probability at or below this is shown as a power of ten, since a float is about to underflow."""

MAX_LOG10_UNITS_IN_DIGITS = 9
"""A plan gives the number of units as a power of ten once its logarithm reaches this."""

# Tables of text

MAX_TABLE_ROWS = 40
"""The most rules or segments in a table for the terminal or a notebook."""

OTHER_SEGMENTS_SHOWN = 5
"""How many undecided segments, and how many skipped ones, a table shows if it cannot hold them all."""

MAX_CONDITIONS_OF_DECISION = 120
"""A decision whose rules have more conditions between them is shown by a shallow tree."""

MAX_UNITS_IN_CARD = 50
"""The most units of a selection that a notebook shows. The terminal shows them all."""

MAX_VARIABLES_ACROSS = 12
"""A selection's table is transposed if it has more unit variables than this, and more of them than units."""

MAX_LIST_WIDTH = 60
"""The longest list of states or parents, in characters, that the table of an inspection shows in full."""

MIN_SHORTENED_LIST = 5
"""A list with fewer names than this is never shortened, since its short form names four."""

# The page

MAX_CHART_ROWS = 60
"""The most rules, leaves, segments or units that a page shows."""

MAX_NARROWING_SEGMENTS = 6
"""The most segments whose bounds a page computes again under each assumption in turn."""

MAX_CURVE_POINTS = 400
"""A gain curve with more points than this is thinned evenly."""

SCALE_CHARACTERS = 25
"""How many characters of labels fit across the narrowest scale of a bar chart."""

CHART_MARGIN = 6
"""The least space that is left free at each end of the main chart's scale, in percent of its width."""

SECTION_CHART_MARGIN = 10
"""The same for the charts in the further sections of a page."""

MAX_CHART_MARGIN = 30
"""The most space that long labels may take at each end of a scale, in percent of its width."""

MAX_BALANCED_DIFFERENCE = 0.1
"""A covariate is drawn as balanced below this standardised mean difference, which is the usual rule of thumb."""

MAX_LEAVES_SIDE_BY_SIDE = 8
"""A tree with more leaves is drawn as an indented list, and not from the top down."""

MAX_TOP_DOWN_HEIGHT = 4
"""So is a tree with more tests than this on one path."""

TREE_PAGE_WIDTH = 115
"""The width, in characters, of the narrowest page on which a tree is drawn from the top down."""

TREE_BOX_WIDTH = 30
"""The most characters across the box of one node of that tree."""

TREE_BOX_MARGINS = 4
"""The width of a box's margins, in characters."""

# Causal graphs

MAX_GRAPH_VARIABLES = 40
"""The most variables in the causal graph of a page."""

MAX_DIAGRAM_NODES = 250
"""The most nodes of an influence diagram that its page draws."""

MAX_VARIABLES_DRAWN_IN_NOTEBOOK = 150
"""A notebook does not draw the graph of an inspection that has more variables than this."""

MAX_NODE_LABEL = 28
"""The most characters of a variable's name that its node shows."""

NODE_HEIGHT = 30
"""The height of a node, in pixels."""

NODE_PADDING = 22
"""How much wider a node is than its label, in pixels."""

NODE_GAP = 20.0
"""The least gap between two nodes in one layer, in pixels."""

BEND_GAP = 12.0
"""The width that an edge takes in a layer that it passes through, in pixels."""

MIN_LAYER_GAP = 42
"""The least gap between two layers, in pixels."""

MAX_LAYER_GAP = 160
"""The greatest gap between two layers, in pixels."""

MAX_EDGE_SLANT = 8
"""Within those limits, the gap grows until no edge runs more than this many pixels across for each one down."""

ARROW_LENGTH = 8
"""The length of an arrowhead, in pixels."""

MAX_ARROW_SPACING = 12
"""The greatest distance between two arrowheads that enter one node, in pixels."""

GRAPH_MARGIN = 12
"""The margin around a graph, in pixels."""

LAYOUT_SWEEPS = 8
"""How many times the layout sweeps down the layers and back up, first to order the nodes and then to place them."""

MAX_BENDS = 30_000
"""Past this many bends, long edges are drawn straight, so that the work stays linear."""

# Applying a policy

MAX_DIRECT_MATCHES = 4
"""Once no more than this many rules or rows are left, each row is compared with each rule directly."""

ROWS_IN_CACHE = 1 << 15
"""How many rows go through all the trees of an ensemble at a time, so that their columns stay in the cache."""

# Loading a policy

MAX_BOOSTED_LEAVES = 256
"""The most leaves in one boosted tree of a saved policy."""

MAX_TREE_HEIGHT = 64
"""The most tests on one path of a saved rule."""

MAX_STORED_NUMBER = 1e150
"""Every figure in a saved policy is smaller than this, so that the product of two cannot overflow."""
