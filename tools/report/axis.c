#include "report/axis.h"

#include <math.h>
#include <stdio.h>

enum { MOST_LINEAR_STEPS = 7, MOST_LOG_STEPS = 10 };

/* 1, 2 or 5 times a power of ten. */
static double round_step(double at_least)
{
    double power = pow(10, floor(log10(at_least)));
    double leading = at_least / power;

    return power * (leading <= 1 ? 1 : leading <= 2 ? 2 : leading <= 5 ? 5 : 10);
}

struct axis axis_linear(double high)
{
    struct axis axis = {0};

    if (high < 1e-9)
        high = 1;

    double step = round_step(high / MOST_LINEAR_STEPS);
    size_t steps = (size_t)ceil(high / step - 1e-9);
    for (; axis.tick_count <= steps; axis.tick_count++)
        axis.ticks[axis.tick_count] = step * (double)axis.tick_count;
    return axis;
}

struct axis axis_logarithmic(double low, double high, double base)
{
    struct axis axis = {.log_base = base};
    double first = floor(log(low) / log(base) + 1e-9);
    double span = fmax(1, ceil(log(high) / log(base) - 1e-9) - first);
    double stride = ceil(span / MOST_LOG_STEPS);
    size_t steps = (size_t)ceil(span / stride);

    for (; axis.tick_count <= steps; axis.tick_count++)
        axis.ticks[axis.tick_count] = pow(base, first + stride * (double)axis.tick_count);
    return axis;
}

double axis_position(const struct axis *axis, double value)
{
    double low = axis->ticks[0], high = axis->ticks[axis->tick_count - 1];

    return axis->log_base > 0 ? log(value / low) / log(high / low) : value / high;
}

void axis_label(const struct axis *axis, size_t tick, char label[AXIS_LABEL_SIZE])
{
    static const char *const prefixes[2][7] = {{"", "k", "M", "G", "T", "P", "E"},
                                               {"", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei"}};
    int binary = axis->log_base == 2;
    double value = axis->ticks[tick];
    double thousand = binary ? 1024 : 1000;
    size_t prefix = 0;

    if (axis->ticks[axis->tick_count - 1] >= (binary ? 1e5 : 1e4)) {
        for (; value >= thousand && prefix < 6; prefix++)
            value /= thousand;
    }
    snprintf(label, AXIS_LABEL_SIZE, "%g%s", value, prefixes[binary][prefix]);
}
