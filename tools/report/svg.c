/* Draws a chart. Curves differ in marker or dashes as well as colour, so colour is never alone. */
#include <math.h>
#include <string.h>

#include "report/axis.h"
#include "report/markup.h"

enum {
    PLOT_LEFT = 68,
    PLOT_TOP = 42,
    PLOT_WIDTH = 440,
    PLOT_HEIGHT = 280,
    PLOT_RIGHT = PLOT_LEFT + PLOT_WIDTH,
    PLOT_BOTTOM = PLOT_TOP + PLOT_HEIGHT,
    BOTTOM_MARGIN = 52,
    LEGEND_LEFT = PLOT_RIGHT + 22,
    LEGEND_TEXT_LEFT = LEGEND_LEFT + 36,
    LEGEND_ROW = 21,
    LEGEND_MIN_CHARACTERS = 16,
    CHARACTER_WIDTH = 8,
    MOST_MARKERS = 40, /* on one curve; more would hide it */
};

/* After Okabe and Ito, and Tol: they stay apart under the common kinds of colour blindness. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#882255", "#999933",
                                      "#332288", "#888888", "#44aa99"};
static const char *const dashes[] = {"none", "7 3", "2 3"};
static const char *const markers[] = {
    "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "m-3-3h6v6h-6z",
    "m0-4.5l4 7.5h-8z",
    "m0-4.5l4.5 4.5-4.5 4.5-4.5-4.5z",
    "m0 4.5l4-7.5h-8z",
};

struct canvas {
    FILE *out;
    const struct chart *chart;
    struct axis x, y;
};

static void fit_axes(struct canvas *canvas)
{
    const struct chart *chart = canvas->chart;
    struct point low = {INFINITY, INFINITY}, high = {0, 0};

    for (size_t i = 0; i < chart->curve_count; i++) {
        for (size_t j = 0; j < chart->curves[i].point_count; j++) {
            struct point point = chart->curves[i].points[j];

            low = (struct point){fmin(low.x, point.x), fmin(low.y, point.y)};
            high = (struct point){fmax(high.x, point.x), fmax(high.y, point.y)};
        }
    }
    canvas->x = chart->is_sweep ? axis_logarithmic(low.x, high.x, 2) : axis_linear(high.x);
    canvas->y = chart->log_y ? axis_logarithmic(low.y, high.y, 10) : axis_linear(high.y);
}

static struct point to_pixels(const struct canvas *canvas, struct point point)
{
    return (struct point){PLOT_LEFT + PLOT_WIDTH * axis_position(&canvas->x, point.x),
                          PLOT_BOTTOM - PLOT_HEIGHT * axis_position(&canvas->y, point.y)};
}

static void draw_text(FILE *out, double x, double y, const char *attributes, const char *text)
{
    fprintf(out, "<text x=\"%.1f\" y=\"%.1f\" %s>", x, y, attributes);
    markup_write_text(out, text);
    fputs("</text>\n", out);
}

static void draw_axes(const struct canvas *canvas)
{
    FILE *out = canvas->out;
    char label[AXIS_LABEL_SIZE], caption[128];

    for (size_t i = 0; i < canvas->x.tick_count; i++) {
        double x = PLOT_LEFT + PLOT_WIDTH * axis_position(&canvas->x, canvas->x.ticks[i]);

        fprintf(out, "<path d=\"M%.1f %dv%d\" stroke=\"#e4e4e4\"/>", x, PLOT_TOP, PLOT_HEIGHT);
        axis_label(&canvas->x, i, label);
        draw_text(out, x, PLOT_BOTTOM + 18, "text-anchor=\"middle\"", label);
    }
    for (size_t i = 0; i < canvas->y.tick_count; i++) {
        double y = PLOT_BOTTOM - PLOT_HEIGHT * axis_position(&canvas->y, canvas->y.ticks[i]);

        fprintf(out, "<path d=\"M%d %.1fh%d\" stroke=\"#e4e4e4\"/>", PLOT_LEFT, y, PLOT_WIDTH);
        axis_label(&canvas->y, i, label);
        draw_text(out, PLOT_LEFT - 8, y + 4, "text-anchor=\"end\"", label);
    }
    fprintf(out, "<path d=\"M%d %dV%dH%d\" fill=\"none\" stroke=\"#555\"/>\n", PLOT_LEFT, PLOT_TOP,
            PLOT_BOTTOM, PLOT_RIGHT);

    const struct chart *chart = canvas->chart;
    snprintf(caption, sizeof(caption), "%s%s", chart->labels->x,
             chart->is_sweep ? ", log scale" : "");
    draw_text(out, PLOT_LEFT + PLOT_WIDTH / 2.0, PLOT_BOTTOM + 40, "text-anchor=\"middle\"",
              caption);
    snprintf(caption, sizeof(caption), "%s%s", chart->labels->y, chart->log_y ? ", log scale" : "");
    draw_text(out, -(PLOT_TOP + PLOT_HEIGHT / 2.0), 18,
              "text-anchor=\"middle\" transform=\"rotate(-90)\"", caption);
}

static const char *colour_of(const struct curve *curve)
{
    return curve->is_floor ? "#000" : colours[curve->style % COUNT_OF(colours)];
}

/* Leaves the element open, inside its `d`. */
static void begin_line(const struct canvas *canvas, const struct curve *curve)
{
    size_t dash = canvas->chart->is_sweep ? curve->style / COUNT_OF(markers) : curve->style / 2;

    fprintf(canvas->out,
            "<path fill=\"none\" stroke=\"%s\" stroke-width=\"%s\" stroke-dasharray=\"%s\" "
            "stroke-linejoin=\"round\" d=\"",
            colour_of(curve), curve->is_floor ? "3" : "1.8",
            dashes[curve->is_floor ? 0 : dash % COUNT_OF(dashes)]);
}

/* `value` gives the marker a tooltip, and may be NULL. */
static void draw_marker(FILE *out, const struct curve *curve, struct point at,
                        const struct point *value)
{
    fprintf(out, "<path fill=\"%s\" d=\"M%.1f %.1f%s\">", colour_of(curve), at.x, at.y,
            markers[curve->is_floor ? 0 : curve->style % COUNT_OF(markers)]);
    if (value) {
        fputs("<title>", out);
        markup_write_text(out, curve->name);
        fprintf(out, " at %.10g: %.10g</title>", value->x, round(value->y * 1000) / 1000);
    }
    fputs("</path>\n", out);
}

/*
 * Of the points from `first` on that share a column of pixels, draws the ends and the extremes.
 * That looks the same, and keeps the page small however long the series. Returns the next point.
 */
static size_t draw_column(const struct canvas *canvas, const struct curve *curve, size_t first)
{
    const struct point *points = curve->points;
    double column = floor(to_pixels(canvas, points[first]).x);
    size_t end = first, lowest = first, highest = first;

    for (; end < curve->point_count && floor(to_pixels(canvas, points[end]).x) == column; end++) {
        lowest = points[end].y < points[lowest].y ? end : lowest;
        highest = points[end].y > points[highest].y ? end : highest;
    }
    for (size_t i = first; i < end; i++) {
        struct point at = to_pixels(canvas, points[i]);

        if (i == first || i == lowest || i == highest || i == end - 1)
            fprintf(canvas->out, "%c%.1f %.1f", i == 0 ? 'M' : 'L', at.x, at.y);
    }
    return end;
}

static bool has_markers(const struct canvas *canvas, const struct curve *curve)
{
    return curve->point_count == 1 ||
           (canvas->chart->is_sweep && curve->point_count <= MOST_MARKERS);
}

static void draw_curve(const struct canvas *canvas, const struct curve *curve, size_t legend_row)
{
    FILE *out = canvas->out;
    double legend_y = PLOT_TOP + 6 + LEGEND_ROW * (double)legend_row;

    fputs("<g class=\"curve\">", out);
    begin_line(canvas, curve);
    for (size_t i = 0; i < curve->point_count;)
        i = draw_column(canvas, curve, i);
    fprintf(out, "M%d %.1fh30\"/>\n", LEGEND_LEFT, legend_y);
    if (has_markers(canvas, curve)) {
        for (size_t i = 0; i < curve->point_count; i++)
            draw_marker(out, curve, to_pixels(canvas, curve->points[i]), &curve->points[i]);
        draw_marker(out, curve, (struct point){LEGEND_LEFT + 15, legend_y}, NULL);
    }
    draw_text(out, LEGEND_TEXT_LEFT, legend_y + 4, "", curve->name);
    fputs("</g>\n", out);
}

static void begin_image(FILE *out, const struct chart *chart, const char *title)
{
    size_t characters = LEGEND_MIN_CHARACTERS;
    size_t height = PLOT_TOP + LEGEND_ROW * chart->curve_count;

    for (size_t i = 0; i < chart->curve_count; i++) {
        if (strlen(chart->curves[i].name) > characters)
            characters = strlen(chart->curves[i].name);
    }
    if (height < PLOT_BOTTOM + BOTTOM_MARGIN)
        height = PLOT_BOTTOM + BOTTOM_MARGIN;

    size_t width = LEGEND_TEXT_LEFT + CHARACTER_WIDTH * characters;
    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"%zu\" height=\"%zu\" "
            "viewBox=\"0 0 %zu %zu\" font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n"
            "<title>",
            width, height, width, height);
    markup_write_text(out, title);
    fputs("</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n", out);
    draw_text(out, PLOT_LEFT, 24, "font-size=\"15\" font-weight=\"bold\"", title);
}

void svg_write_chart(FILE *out, const struct chart *chart, const char *title)
{
    struct canvas canvas = {.out = out, .chart = chart};

    fit_axes(&canvas);
    begin_image(out, chart, title ? title : chart->labels->title);
    draw_axes(&canvas);
    for (size_t i = 0, row = 0; i < chart->curve_count; i++) {
        if (chart->curves[i].point_count > 0)
            draw_curve(&canvas, &chart->curves[i], row++);
    }
    fputs("</svg>\n", out);
}
