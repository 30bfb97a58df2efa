/*
 * INI syntax, on libinih. A comment starts a line, or follows a space, with # or ;. A value in
 * quotes is taken as it stands. Errors never repeat a line's text, which may be a secret.
 */
#pragma once

#include "common/text/text_reader.h"

#define INI_MAX_BYTES (1 << 20)

/* Called once with a NULL key and value at each section header, then once for each key. */
typedef int ini_visitor(void *context, const char *section, const char *key, const char *value,
                        struct error *error);

/* `name` goes before the line number in errors. */
int ini_read(struct text_reader *reader, const char *name, ini_visitor *visit, void *context,
             struct error *error);
