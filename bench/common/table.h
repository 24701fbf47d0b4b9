/* Results, as rows of JSON that can also be printed as a Markdown table. */
#pragma once

#include <cJSON.h>
#include <stdio.h>

struct column {
    const char *key; /* NULL ends a list of columns */
    const char *heading;
    int decimals;
};

struct table {
    const struct column *columns;
    cJSON *rows, *row;
    size_t next_column;
};

/* The rows become `parent[key]`, and the parent owns them. */
struct table table_new(cJSON *parent, const char *key, const struct column *columns);

/* Cells are added from left to right, row after row. NaN leaves one empty. */
void table_text(struct table *table, const char *text);
void table_number(struct table *table, double number);

/* Columns that are wholly empty are left out. */
void table_print(const struct table *table, FILE *out);

/* For results: both give up with a message that names the file. */
FILE *must_create(const char *path);
void must_close(FILE *file, const char *path);
