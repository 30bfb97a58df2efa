/* Splits RFC 4180 records, with any delimiter. Spaces around a field are dropped unless quoted. */
#pragma once

#include "common/base/buffer.h"
#include "common/text/text_reader.h"

#define CSV_MAX_FIELDS 256
#define CSV_MAX_QUOTED (64 * 1024)

/* All zeros is ready for use. */
struct csv_record {
    char *fields[CSV_MAX_FIELDS];
    size_t count; /* without the empty fields at the end */
    struct buffer text;
};

/*
 * Splits `line`, which it may change. A quoted field may go on over further lines, which come
 * from `reader`; with NULL that is an error. The fields last until the next line is read.
 */
int csv_record_split(struct csv_record *record, char *line, char delimiter,
                     struct text_reader *reader, struct error *error);
void csv_record_free(struct csv_record *record);
