#include "common/table.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "common/measure.h"

enum { CELL_SIZE = 64 };

struct table table_new(cJSON *parent, const char *key, const struct column *columns)
{
    return (struct table){.columns = columns, .rows = cJSON_AddArrayToObject(parent, key)};
}

static void add_cell(struct table *table, cJSON *cell)
{
    if (table->next_column == 0)
        cJSON_AddItemToArray(table->rows, table->row = cJSON_CreateObject());
    if (!cJSON_AddItemToObject(table->row, table->columns[table->next_column++].key, cell))
        give_up("out of memory");
    if (!table->columns[table->next_column].key)
        table->next_column = 0;
}

void table_text(struct table *table, const char *text)
{
    add_cell(table, cJSON_CreateString(text));
}

void table_number(struct table *table, double number)
{
    add_cell(table, isfinite(number) ? cJSON_CreateNumber(number) : cJSON_CreateNull());
}

static const char *cell_text(const cJSON *row, const struct column *column, char text[CELL_SIZE])
{
    const cJSON *cell = cJSON_GetObjectItem(row, column->key);
    if (!cJSON_IsNumber(cell))
        return cJSON_IsString(cell) ? cell->valuestring : "";
    snprintf(text, CELL_SIZE, "%.*f", column->decimals, cell->valuedouble);
    return text;
}

/* As printf takes it: negative for text, which aligns to the left. 0 for an empty column. */
static int width_of(const struct table *table, const struct column *column)
{
    size_t widest = 0;
    int sign = 1;
    char text[CELL_SIZE];
    for (const cJSON *row = table->rows->child; row; row = row->next) {
        widest = larger(widest, strlen(cell_text(row, column, text)));
        if (cJSON_IsString(cJSON_GetObjectItem(row, column->key)))
            sign = -1;
    }
    return widest ? sign * (int)larger(widest, strlen(column->heading)) : 0;
}

/* A NULL row stands for the headings. */
static void print_row(const struct table *table, const cJSON *row, FILE *out)
{
    char text[CELL_SIZE];
    for (const struct column *column = table->columns; column->key; column++) {
        int width = width_of(table, column);
        if (width)
            fprintf(out, "| %*s ", width, row ? cell_text(row, column, text) : column->heading);
    }
    fputs("|\n", out);
}

static void print_rule(const struct table *table, FILE *out)
{
    for (const struct column *column = table->columns; column->key; column++) {
        int width = width_of(table, column);
        if (!width)
            continue;
        fputs("|-", out);
        for (int i = 0; i < abs(width); i++)
            fputc('-', out);
        fputc(width > 0 ? ':' : '-', out);
    }
    fputs("|\n", out);
}

void table_print(const struct table *table, FILE *out)
{
    print_row(table, NULL, out);
    print_rule(table, out);
    for (const cJSON *row = table->rows->child; row; row = row->next)
        print_row(table, row, out);
}

FILE *must_create(const char *path)
{
    FILE *file = fopen(path, "w");
    if (!file)
        give_up("cannot write %s: %s", path, strerror(errno));
    return file;
}

void must_close(FILE *file, const char *path)
{
    if (ferror(file) || fclose(file) != 0)
        give_up("cannot write %s: %s", path, strerror(errno));
}
