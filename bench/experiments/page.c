#include "experiments/page.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#include "report/markup.h"

struct page page_open(const char *path)
{
    struct page page = {.path = path, .results = cJSON_CreateObject()};
    size_t capacity = 0;
    FILE *file = fopen(path, "r");
    if (!file)
        give_up("cannot read %s: %s", path, strerror(errno));
    if (getdelim(&page.text, &capacity, '\0', file) < 0 || !strstr(page.text, "<!-- table "))
        give_up("%s has no places for tables; name docs/experiments.md", path);
    fclose(file);
    return page;
}

void page_set_table(struct page *page, const char *name, const struct table *table)
{
    char marker[64];
    size_t length = (size_t)snprintf(marker, sizeof marker, "<!-- table %s -->", name);
    const char *start = strstr(page->text, marker);
    const char *end = start ? strstr(start + length, "<!-- ") : NULL;
    if (!end || strncmp(end, "<!-- end -->", strlen("<!-- end -->")) != 0)
        give_up("%s lacks the lines '%s' and '<!-- end -->'", page->path, marker);

    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        give_up("out of memory");
    fprintf(out, "%.*s\n\n", (int)(start + length - page->text), page->text);
    table_print(table, out);
    fprintf(out, "\n%s", end);
    must_close(out, page->path);
    free(page->text);
    page->text = text;
}

struct chart *page_add_charts(struct page *page, const struct chart_labels *labels, size_t count,
                              const char *const *curves, size_t curve_count)
{
    struct section *section = document_add_section(&page->document, "", "");
    for (size_t i = 0; i < count; i++) {
        struct chart *chart = section_add_chart(section, &labels[i]);
        for (size_t curve = 0; curve < curve_count; curve++)
            chart_add_curve(chart, curves[curve], curve);
    }
    return section->charts;
}

static void save_chart(const char *folder, const struct chart *chart)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/plots", folder);
    if (mkdir(path, 0777) != 0 && errno != EEXIST)
        give_up("cannot make %s: %s", path, strerror(errno));
    snprintf(path, sizeof path, "%s/plots/%s.svg", folder, chart->labels->name);
    FILE *out = must_create(path);
    svg_write_chart(out, chart, NULL);
    must_close(out, path);
}

void page_save(struct page *page)
{
    char *path = must_copy(page->path);
    const char *folder = dirname(path);
    for (size_t i = 0; i < page->document.section_count; i++)
        for (size_t j = 0; j < page->document.sections[i].chart_count; j++)
            save_chart(folder, &page->document.sections[i].charts[j]);

    FILE *out = must_create(page->path);
    fputs(page->text, out);
    must_close(out, page->path);

    free(path);
    free(page->text);
    cJSON_Delete(page->results);
    document_free(&page->document);
}
