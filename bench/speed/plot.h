/* Draws measured ratios against their targets, as SVG. */
#pragma once

#include <stdio.h>

#include "common/measure.h"

struct bar {
    const char *name;
    const struct samples *ratios;
    double target;
};

/* The texts are ours, and need no escaping. */
void plot_ratios(FILE *out, const char *title, const struct bar *bars, size_t count);
