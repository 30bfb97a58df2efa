/*
 * A CSV file whose header names its columns: file lists, jobs, environments and recordings. The
 * columns may come in any order and letter case, among others, with any usual delimiter.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define SHEET_MAX_COLUMNS 16

struct sheet_column {
    const char *names; /* separated by spaces, the usual one first; NULL ends the table */
    bool required;     /* in the header; a cell may still be empty */
};

struct sheet;

typedef int sheet_visitor(void *context, struct sheet *row, struct error *error);

/* Fails if there are no rows. Errors are ERROR_INVALID, and name the file and the line. */
int sheet_read(const char *path, const struct sheet_column *columns, sheet_visitor *visit,
               void *context, struct error *error);

/* "" for an empty cell or a missing column. `column` is a position in the table of columns. */
const char *sheet_text(const struct sheet *row, size_t column);
/* Fails if the cell is empty. */
int sheet_require(const struct sheet *row, size_t column, struct error *error);

/* These leave the value as it is if the cell is empty. */
int sheet_number(struct sheet *row, size_t column, double *number, struct error *error);
/* "90", "1.5min" or "00:01:30". */
int sheet_seconds(struct sheet *row, size_t column, double *seconds, struct error *error);
int sheet_rate(struct sheet *row, size_t column, double *rate, struct error *error);
int sheet_size(struct sheet *row, size_t column, uint64_t *bytes, struct error *error);
/* As the time of a trace. */
int sheet_time(struct sheet *row, size_t column, int64_t *micros, struct error *error);
