"""Input past these limits is refused before anything is allocated for it."""

MAX_BANDS = 4096
MAX_SAMPLES = 32_768  # of a flight's line; a reference may be wider
MAX_LINE_BYTES = 64 * 2**20
MAX_MESSAGE_HEADER_BYTES = 2**20
MAX_TEXT_HEADER_BYTES = 8 * 2**20
MAX_NAVIGATION_BYTES = 256 * 2**20
MAX_LOADED_BYTES = 4 * 2**30  # of a variable in a .mat file before version 7.3
MAX_INDEX_JUMP = 1_000_000
MAX_INDEX = 2**31 - 1
MAX_FLIGHT_NAME = 1024  # characters
