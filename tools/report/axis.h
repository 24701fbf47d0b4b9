/* Chooses the range and the ticks of an axis. */
#pragma once

#include <stddef.h>

enum { AXIS_MAX_TICKS = 12, AXIS_LABEL_SIZE = 24 };

struct axis {
    double log_base;              /* 0 for a linear axis */
    double ticks[AXIS_MAX_TICKS]; /* rising; the first and the last are the ends */
    size_t tick_count;
};

/* From zero to at least `high`. */
struct axis axis_linear(double high);
/* Covers low..high, where 0 < low <= high. */
struct axis axis_logarithmic(double low, double high, double base);

/* Where a value lies between the ends, from 0 to 1. */
double axis_position(const struct axis *axis, double value);
void axis_label(const struct axis *axis, size_t tick, char label[AXIS_LABEL_SIZE]);
