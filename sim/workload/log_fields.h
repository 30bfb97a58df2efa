/* Logs whose fields have names, as in JSON and W3C logs: which name means what. */
#pragma once

#include "sim/workload/log_entry.h"
#include "sim/workload/trace_values.h"

enum log_field {
    FIELD_TIME,
    FIELD_METHOD,
    FIELD_TARGET,
    FIELD_SENT,
    FIELD_DATE,
    FIELD_REQUEST, /* the whole request line */
    FIELD_QUERY,
    FIELD_HOST,
    FIELD_STATUS,
    FIELD_RECEIVED,
    FIELD_REPLY_LENGTH,
    FIELD_REPLY_RANGE,
    FIELD_FILE_SIZE,
    LOG_FIELDS,
};

struct field_match {
    uint8_t field;
    uint8_t merit; /* of several names for one field, the highest wins; 0 for an unknown name */
};

/* All zeros is ready for use. */
struct log_fields {
    struct names *names;
    struct field_match *matches; /* by the name's id */
    size_t capacity;
    /* Of the current line. */
    struct buffer values[LOG_FIELDS];
    uint8_t merits[LOG_FIELDS];
};

/* Names are compared without case and punctuation. The trace_* settings add to them. */
struct field_match log_fields_match(struct log_fields *fields, const struct sim_config *config,
                                    const char *name);
/* Starts a line. */
void log_fields_clear(struct log_fields *fields);
/* Keeps a copy, unless the value is empty or "-", or the line has a better one. */
void log_fields_offer(struct log_fields *fields, struct field_match match, const char *value);
/*
 * ROW_NO_REQUEST if the line names no file. ROW_MALFORMED sets `lack`. The entry lasts until the
 * next line.
 */
enum row_status log_fields_to_entry(struct log_fields *fields, struct column_style *time_style,
                                    struct log_entry *entry, struct error *lack);
void log_fields_free(struct log_fields *fields);
