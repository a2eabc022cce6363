"""The tables of int64 that tell the driver what to do, and the words that it hands to each stage."""

# The driver's arguments: numbers, then the addresses of the tables and of its scratch memory. From ARRAYS on
# come the addresses that plane 0 of each whole array would have.
NX, NY, NZ, RING_PITCH, BAND, IS_BCC, GREATEST_LEAD, STAGE_COUNT, STAGES, SLOT_TABLE, FIELDS = range(11)
FIRST, STOP, RINGS, WORDS, HELD, BOXES, ARRAYS = range(11, 18)

# A stage runs LEAD planes ahead of the output, and on HALO more rows. Its results' slots come last.
STAGE_COLUMNS = 8
CODE, VALUES, LEAD, HALO, FIRST_SLOT, FIRST_RESULT, END_SLOT, KIND = range(STAGE_COLUMNS)
# It copies an array to a ring; it gives equal results for equal inputs; or neither shortcut applies.
FETCHES, IS_LOCAL, RUNS_IN_FULL = range(3)

SLOT_COLUMNS = 4
FIELD, Z_OFFSET, X_REACH, Y_REACH = range(SLOT_COLUMNS)

# START is where a ring begins among the rings. A whole array has its number there, and DEPTH 0.
FIELD_COLUMNS = 7
START, DEPTH, PLANE_SIZE, ROW_HALO, COLUMN_HALO, ITEM_SIZE, FIRST_BOX = range(FIELD_COLUMNS)

# Each plane of a ring has a box, and a mark of the band and level of its last filling; at first 0.
BOX_COLUMNS, MARK = 5, 4

# A stage's words. WIDTH and PITCH are the row lengths of whole arrays and of rings. NUMBERS points to the
# addresses of the run-time values, and PREFETCH to the input's next plane. From SLOTS on come the addresses
# that row 0 of each plane would have.
LEFT, RIGHT, TOP, BOTTOM, PLANE, WIDTH, PITCH, NUMBERS, PREFETCH, SLOTS = range(10)
