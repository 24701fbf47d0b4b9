/* Colour on standard output, if that is a terminal and NO_COLOR is not set. */
#pragma once

enum colour { PLAIN, BOLD, DIM, REVERSE, RED, GREEN, YELLOW, BLUE };

/* The escape sequence that turns it on, or "". */
const char *colour(enum colour wanted);
