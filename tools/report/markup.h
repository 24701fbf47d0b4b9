/* Writes a document as HTML, or one chart as SVG. The caller checks the stream for errors. */
#pragma once

#include <stdio.h>

#include "report/document.h"

void html_write_document(FILE *out, const struct document *document);

/* The result stands alone as a file, and also fits inside HTML. `title` may be NULL. */
void svg_write_chart(FILE *out, const struct chart *chart, const char *title);

/* Any bytes, as text that is safe in an element or a quoted attribute, and is valid XML. */
void markup_write_text(FILE *out, const char *text);
