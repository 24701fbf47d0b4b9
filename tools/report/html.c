/* The page around the charts. It has no scripts and loads nothing. */
#include <math.h>

#include "report/markup.h"

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<style>\n"
    "body { font: 15px sans-serif; color: #222; background: #fff; margin: 1.5em; }\n"
    "h1, h2 { overflow-wrap: anywhere; }\n"
    "h2 { border-top: 1px solid #ccc; padding-top: 0.8em; font-size: 1.2em; }\n"
    "svg { max-width: 100%; height: auto; }\n"
    "svg:has(.curve:hover) .curve:not(:hover) { opacity: 0.15; }\n"
    ".table { overflow-x: auto; }\n"
    "table { border-collapse: collapse; font-size: 13px; }\n"
    "caption { text-align: left; font-weight: bold; padding: 0.5em 0; white-space: nowrap; }\n"
    "th, td { text-align: right; padding: 0.25em 0.7em; border-bottom: 1px solid #e4e4e4; }\n"
    "</style>\n";

static void write_element(FILE *out, const char *tag, const char *text)
{
    fprintf(out, "<%s>", tag);
    markup_write_text(out, text);
    fprintf(out, "</%s>\n", tag);
}

/* The curve's first point beyond `x`, or one at infinity. */
static struct point point_after(const struct curve *curve, double x)
{
    for (size_t i = 0; i < curve->point_count; i++) {
        if (curve->points[i].x > x)
            return curve->points[i];
    }
    return (struct point){INFINITY, 0};
}

/* Writes the row that follows the one for *x, if there is one. */
static bool write_next_row(FILE *out, const struct chart *chart, double *x)
{
    double next = INFINITY;

    for (size_t i = 0; i < chart->curve_count; i++)
        next = fmin(next, point_after(&chart->curves[i], *x).x);
    if (isinf(next))
        return false;
    fprintf(out, "<tr><th>%.0f</th>", next);
    for (size_t i = 0; i < chart->curve_count; i++) {
        struct point point = point_after(&chart->curves[i], *x);

        if (point.x == next)
            fprintf(out, "<td>%.0f</td>", point.y);
        else
            fputs("<td></td>", out);
    }
    fputs("</tr>\n", out);
    *x = next;
    return true;
}

/* Policies are often too close to read off a chart. */
static void write_table(FILE *out, const struct chart *chart)
{
    double x = 0;

    fputs("<div class=\"table\"><table>", out);
    write_element(out, "caption", chart->labels->y);
    fputs("<tr>", out);
    write_element(out, "th", chart->labels->x);
    for (size_t i = 0; i < chart->curve_count; i++)
        write_element(out, "th", chart->curves[i].name);
    fputs("</tr>\n", out);
    while (write_next_row(out, chart, &x))
        continue;
    fputs("</table></div>\n", out);
}

void html_write_document(FILE *out, const struct document *document)
{
    const char *title = document->title ? document->title : "spill report";

    fputs(head, out);
    write_element(out, "title", title);
    write_element(out, "h1", title);
    for (size_t i = 0; i < document->section_count; i++) {
        const struct section *section = &document->sections[i];

        write_element(out, "h2", section->heading);
        write_element(out, "p", section->note);
        for (size_t j = 0; j < section->chart_count; j++)
            svg_write_chart(out, &section->charts[j], NULL);
        if (section->charts[0].is_sweep)
            write_table(out, &section->charts[0]);
    }
    fputs("</html>\n", out);
}
