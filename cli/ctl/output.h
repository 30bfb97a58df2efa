/* What tierctl prints. Any text may hold a file's name, so all of it is made safe for terminals. */
#pragma once

#include <jansson.h>

#include "common/base/buffer.h"
#include "common/text/units.h"

/* One line on standard output. */
void say(const char *format, ...) PRINTF_LIKE(1);
void say_nothing(void); /* an empty line */
/* A line that must not be overlooked: in reverse video on a terminal. */
void say_loudly(const char *text);
/* Sentences, broken between words to suit the terminal. */
void say_wrapped(const char *indent, const char *text);
/* One line of JSON, in ASCII. */
void say_json(const json_t *value);
/* The same without the line's end, for a document that is printed in parts. */
void say_json_part(const json_t *value);

struct units_text text_time(double seconds_since_1970);   /* local, "2024-05-01 13:45:00" */
struct units_text text_bar(double share, unsigned width); /* "[###.......]" */
unsigned terminal_width(int fd);

/* Columns that line up. Start one as {.layout = "lrl"}: a letter a column, for left or right. */
struct table {
    const char *layout;
    char **cells;
    size_t count, capacity;
};

/* Adds a cell for each word. */
void table_heading(struct table *table, const char *words);
void table_cell(struct table *table, const char *format, ...) PRINTF_LIKE(2);
/* Prints the table and frees it. */
void table_finish(struct table *table);
