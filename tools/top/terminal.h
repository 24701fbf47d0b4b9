/* A full-screen display that gives the terminal back however the program ends or stops. */
#pragma once

#include "util/basics.h"

struct screen_size {
    size_t rows, columns;
};

enum key { KEY_NONE, KEY_QUIT, KEY_UP, KEY_DOWN, KEY_REDRAW };

bool terminal_is_usable(void);
/* Of standard output; a usual width and no end of rows if that is not a terminal. */
struct screen_size terminal_size(void);

void terminal_enter(void);
void terminal_leave(void);

/* Replaces the screen's contents with as much of the text as fits. */
void terminal_show(const char *text);
/* KEY_NONE at the deadline, in kernel_now() time. */
enum key terminal_next_key(uint64_t deadline);
