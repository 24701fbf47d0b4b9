#include "speed/plot.h"

#include <math.h>

#include "report/axis.h"

enum { LEFT = 90, WIDTH = 480, RIGHT_MARGIN = 130, TOP = 62, ROW = 34, BOTTOM_MARGIN = 52 };

static double x_of(const struct axis *axis, double ratio)
{
    return LEFT + WIDTH * axis_position(axis, ratio);
}

static void draw_axis(FILE *out, const struct axis *axis, size_t bottom)
{
    for (size_t i = 0; i < axis->tick_count; i++) {
        char label[AXIS_LABEL_SIZE];
        double x = x_of(axis, axis->ticks[i]);
        axis_label(axis, i, label);
        fprintf(out,
                "<path d='M%.1f %dV%zu' stroke='#e4e4e4'/>"
                "<text x='%.1f' y='%zu' text-anchor='middle'>%s</text>\n",
                x, TOP, bottom, x, bottom + 18, label);
    }
    fprintf(out,
            "<text x='%d' y='%zu' text-anchor='middle'>speed relative to mmap (times)</text>\n",
            LEFT + WIDTH / 2, bottom + 40);
}

static void draw_bar(FILE *out, const struct axis *axis, const struct bar *bar, size_t y)
{
    double median = samples_median(bar->ratios);
    bool is_met = median >= bar->target;
    fprintf(out, "<text x='%d' y='%zu' text-anchor='end'>%s</text>\n", LEFT - 8, y + 4, bar->name);
    fprintf(out, "<path d='M%d %zuH%.1f' stroke='%s' stroke-width='18'/>\n", LEFT, y,
            x_of(axis, median), is_met ? "#56b4e9" : "#e69f00");
    fprintf(out, "<path d='M%.1f %zuv8m0-4H%.1fm0-4v8' fill='none' stroke='#222'/>\n",
            x_of(axis, samples_min(bar->ratios)), y - 4, x_of(axis, samples_max(bar->ratios)));
    fprintf(out, "<path d='M%.1f %zuv26' stroke='#000' stroke-width='3'/>\n",
            x_of(axis, bar->target), y - 13);
    fprintf(out, "<text x='%d' y='%zu'>%.2f, %s %.1f</text>\n", LEFT + WIDTH + 12, y + 4, median,
            is_met ? "meets" : "misses", bar->target);
}

void plot_ratios(FILE *out, const char *title, const struct bar *bars, size_t count)
{
    double highest = 0;
    for (size_t i = 0; i < count; i++)
        highest = fmax(highest, fmax(bars[i].target, samples_max(bars[i].ratios)));
    struct axis axis = axis_linear(highest);
    size_t bottom = TOP + ROW * count;

    fprintf(out,
            "<svg xmlns='http://www.w3.org/2000/svg' role='img' width='%d' height='%zu' "
            "font-family='sans-serif' font-size='12' fill='#222'>\n<title>%s</title>\n"
            "<rect width='100%%' height='100%%' fill='#fff'/>\n"
            "<text x='%d' y='24' font-size='15' font-weight='bold'>%s</text>\n"
            "<text x='%d' y='44'>Bar: median. Whiskers: least and greatest. "
            "Thick mark: target.</text>\n",
            LEFT + WIDTH + RIGHT_MARGIN, bottom + BOTTOM_MARGIN, title, LEFT, title, LEFT);
    draw_axis(out, &axis, bottom);
    for (size_t i = 0; i < count; i++)
        draw_bar(out, &axis, &bars[i], TOP + ROW * i + ROW / 2);
    fputs("</svg>\n", out);
}
