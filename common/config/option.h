/*
 * A setting is one table row: key, type, bounds, default and help. Parsing, the errors and
 * `tierd config` all come from the rows, so adding a setting means adding a field and a row.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

/* Each type is followed by the type of its field. */
enum option_type {
    OPTION_TEXT,     /* char *, NULL when unset */
    OPTION_PATH,     /* char *; a relative path starts at the config file's folder */
    OPTION_PATHS,    /* struct path_list; each line of the key adds one such path */
    OPTION_BOOL,     /* bool */
    OPTION_CHOICE,   /* an int or enum: the position in `choices` */
    OPTION_COUNT,    /* uint64_t */
    OPTION_NUMBER,   /* double */
    OPTION_SIZE,     /* uint64_t, bytes */
    OPTION_DURATION, /* double, seconds */
    OPTION_RATE,     /* double, bytes a second */
    OPTION_SHARE,    /* struct share */
    OPTION_HOURS,    /* struct hours */
};

#define MOST_LISTED_PATHS 64

struct path_list {
    char *items[MOST_LISTED_PATHS];
    unsigned count;
};

/* A size, or a percentage of some whole. */
struct share {
    bool given;
    uint64_t bytes;
    double fraction; /* above zero for a percentage */
};

uint64_t share_of(struct share share, uint64_t whole);

/* Spans of the day, such as "22:00-06:00, 12:00-13:00". None at all means the whole day. */
#define HOURS_MAX_SPANS 8
struct hours {
    unsigned count;
    uint16_t from[HOURS_MAX_SPANS], until[HOURS_MAX_SPANS]; /* minutes after midnight */
};

bool hours_contain(const struct hours *hours, unsigned minute_of_day);

struct option_row {
    const char *key; /* NULL ends a table */
    enum option_type type;
    size_t offset;
    const char *fallback; /* the default, as a user would write it; NULL leaves the field zero */
    const char *help;
    double min, max;            /* inclusive; both zero means any value from zero up */
    const char *const *choices; /* ends in NULL */
    bool simulator_only;        /* in a section that the daemon reads too */
};

/* Starts a row whose key is the name of its field. `.min`, `.max` or `.choices` may follow. */
#define OPTION(owner, field, kind, default_text, help_text)                        \
    .key = #field, .type = OPTION_##kind, .offset = offsetof(struct owner, field), \
    .fallback = (default_text), .help = (help_text)

void options_set_defaults(const struct option_row *table, void *settings);
void options_free(const struct option_row *table, void *settings);
/* Letter case and "-" for "_" make no difference. An unknown key's error suggests a near one. */
const struct option_row *options_find(const struct option_row *table, const char *key,
                                      struct error *error);
/* `folder` is where relative paths start; NULL leaves them relative. */
int option_parse(const struct option_row *row, void *settings, const char *value,
                 const char *folder, struct error *error);
bool option_equal(const struct option_row *row, const void *settings, const void *other);
