/*
 * Lines of a text file, however it was saved: plain, gzip or zstd; UTF-8 or UTF-16, with or without
 * a byte-order mark; LF, CRLF or CR. The one place where configs and traces are decoded.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define TEXT_MAX_LINE (1 << 20)

struct text_reader;

/* Reads a file or a pipe; "-" is standard input. */
struct text_reader *text_reader_open(const char *path, struct error *error);
/* Reads `data`, which must outlive the reader. */
struct text_reader *text_reader_from_memory(const void *data, size_t length);
void text_reader_close(struct text_reader *reader);

/*
 * Returns 1 with the next line, 0 at the end, or -1. The line has no terminator and no NUL inside.
 * The caller may change it, and it lasts until the next call. Errors do not name the file.
 */
int text_reader_next(struct text_reader *reader, char **line, struct error *error);
/* The same, but a line with a NUL inside is no error, and comes as NULL. */
int text_reader_next_or_damaged(struct text_reader *reader, char **line, struct error *error);
/* The number of the line last returned, from 1. */
uint64_t text_reader_line(const struct text_reader *reader);
/* What ended that line: "\n", "\r\n", "\r", or "" at the end of the input. */
const char *text_reader_ending(const struct text_reader *reader);
/* The part of the input read so far, from 0 to 1; negative for a pipe. */
double text_reader_progress(const struct text_reader *reader);
