/* A Markdown page whose prose is kept, and whose tables and plots are written afresh. */
#pragma once

#include "common/measure.h"
#include "common/table.h"
#include "report/document.h"

struct page {
    const char *path;
    char *text;
    cJSON *results;           /* owns the tables */
    struct document document; /* owns the charts */
};

struct page page_open(const char *path);

/* Replaces what stands between the lines "<!-- table NAME -->" and "<!-- end -->". */
void page_set_table(struct page *page, const char *name, const struct table *table);

/* One chart for each of the labels, with a curve for each name. Valid until the next call. */
struct chart *page_add_charts(struct page *page, const struct chart_labels *labels, size_t count,
                              const char *const *curves, size_t curve_count);

/* Writes the page, and each chart as plots/NAME.svg beside it. */
void page_save(struct page *page);
