#include "sim/workload/trace_header.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "common/base/memory.h"

#define LONGEST_NAME 64
#define URL_NAMES "url uri requesturi requesturl csuristem csuri"

struct unit {
    const char *names;
    double scale;
};

static const struct unit time_units[] = {
    {"s sec secs seconds", 1e6},
    {"ms msec millis milliseconds", 1e3},
    {"us usec micros microseconds", 1},
    {"ns nsec nanos nanoseconds", 1e-3},
    {"min minutes", 6e7},
    {"h hours", 3.6e9},
    {"utc gmt iso iso8601 local unix epoch", 0},
    {0},
};

static const struct unit size_units[] = {
    {"b byte bytes inbytes", 1},
    {"kb", 1e3},
    {"mb", 1e6},
    {"gb", 1e9},
    {"kib", 0x1p10},
    {"mib", 0x1p20},
    {"gib", 0x1p30},
    {0},
};

static const struct unit no_units[] = {{0}};

/* Names are compared without case, spaces and punctuation. */
static const struct {
    const char *name, *likely, *possible;
    const struct unit *units;
} roles[ROLES] = {
    [ROLE_TIME] = {"time", "timestamp ts datetime eventtime accesstime unixtime epoch",
                   "t when atime starttime requesttime", time_units},
    [ROLE_OP] = {"op",
                 "operation method action verb httpmethod requestmethod optype iotype rw csmethod",
                 "", no_units},
    [ROLE_PATH] = {"path", "file filename filepath pathname key objectkey " URL_NAMES,
                   "name object objectname objectid objid fileid resource id", no_units},
    [ROLE_SIZE] = {"size", "bytes filesize objectsize objsize bodybytessent contentlength",
                   "length len nbytes bytessent scbytes responsesize", size_units},
    [ROLE_DATE] = {"date", "day", "", no_units},
    [ROLE_STATUS] = {"statuscode", "scstatus httpstatus responsecode responsestatus httpcode",
                     "status", no_units},
};

static void simplify(const char *name, char *simple)
{
    size_t length = 0;

    for (; *name && length < LONGEST_NAME - 1; name++) {
        if (isalnum((unsigned char)*name))
            simple[length++] = *name;
    }
    simple[length] = '\0';
}

/* The unit that the name has from `stem` on, or NULL. */
static const struct unit *find_unit(enum role role, const char *simple, size_t stem)
{
    for (const struct unit *unit = roles[role].units; unit->names; unit++) {
        if (trace_word_among(unit->names, simple + stem, strlen(simple + stem)))
            return unit;
    }
    return NULL;
}

/* How well the name suits the role, from 0 for not at all. */
static int rate_name(enum role role, const char *name, double *scale)
{
    const char *lists[] = {roles[role].possible, roles[role].likely, roles[role].name};
    char simple[LONGEST_NAME];

    simplify(name, simple);
    for (size_t length = strlen(simple), stem = length; stem > 0; stem--) {
        const struct unit *unit = find_unit(role, simple, stem);

        for (int rating = COUNT_OF(lists); rating > 0 && (unit || stem == length); rating--) {
            /* One letter and a unit, as in "th", is too little to go by. */
            if ((stem > 1 || !unit) && trace_word_among(lists[rating - 1], simple, stem)) {
                *scale = unit ? unit->scale : 0;
                return rating;
            }
        }
    }
    return 0;
}

/* For a column that the user named: the unit, if it stands apart as in "sent (kB)". */
static double trailing_unit(enum role role, const char *name)
{
    char simple[LONGEST_NAME];
    const char *last = name;

    for (const char *at = name; *at; at++) {
        if (!isalnum((unsigned char)*at) && isalnum((unsigned char)at[1]))
            last = at + 1;
    }
    simplify(last, simple);

    const struct unit *unit = find_unit(role, simple, 0);

    return unit ? unit->scale : 0;
}

/* Returns a second column that suits the role as well, or NO_COLUMN. */
static int find_column(struct trace_header *header, const struct csv_record *record, enum role role,
                       const char *const *chosen)
{
    int best = 0, rival = NO_COLUMN;

    header->column[role] = NO_COLUMN;
    for (size_t i = 0; i < record->count; i++) {
        const char *name = record->fields[i];
        double scale = chosen[role] ? trailing_unit(role, name) : 0;
        int rating = chosen[role] ? !strcasecmp(name, chosen[role]) : rate_name(role, name, &scale);

        for (enum role other = 0; other < ROLES; other++) {
            if (other != role && chosen[other] && !strcasecmp(name, chosen[other]))
                rating = 0;
        }
        if (rating && rating == best)
            rival = (int)i;
        if (rating > best) {
            best = rating;
            rival = NO_COLUMN;
            header->column[role] = (int)i;
            header->unit[role] = scale;
        }
    }
    return rival;
}

static int report_missing(const struct csv_record *record, enum role role, const char *chosen,
                          struct error *error)
{
    struct buffer list = {0};

    for (size_t i = 0; i < MIN_OF(record->count, 12); i++)
        buffer_printf(&list, "%s\"%.40s\"", i ? ", " : "", record->fields[i]);
    error_set(error, ERROR_INVALID,
              "no %s column among %s; name it with --set simulation.trace_%s=COLUMN%s",
              chosen ? chosen : roles[role].name, buffer_text(&list), roles[role].name,
              role <= ROLE_OP ? ", or =none" : "");
    buffer_free(&list);
    return -1;
}

static bool names_urls(const char *name)
{
    char simple[LONGEST_NAME];

    simplify(name, simple);
    return trace_word_among(URL_NAMES, simple, strlen(simple));
}

int trace_header_read(struct trace_header *header, const struct csv_record *record,
                      const struct sim_config *config, struct error *error)
{
    const char *chosen[ROLES] = {config->trace_time, config->trace_op, config->trace_path,
                                 config->trace_size};
    int rivals[ROLES], *column = header->column;
    size_t found = 0;

    *header = (struct trace_header){.width = record->count, .unknown = record->count};
    for (enum role role = 0; role < ROLES; role++) {
        rivals[role] = find_column(header, record, role, chosen);
        found += column[role] != NO_COLUMN;
    }
    if (found - (column[ROLE_STATUS] != NO_COLUMN) < 2)
        return 0;
    header->unknown -= found;
    header->has_urls =
        column[ROLE_PATH] != NO_COLUMN && names_urls(record->fields[column[ROLE_PATH]]);
    if (column[ROLE_TIME] == NO_COLUMN && !chosen[ROLE_TIME])
        column[ROLE_TIME] = column[ROLE_DATE];
    if (column[ROLE_TIME] == column[ROLE_DATE] || column[ROLE_TIME] == NO_COLUMN)
        column[ROLE_DATE] = NO_COLUMN;
    for (enum role role = 0; role <= ROLE_SIZE; role++) {
        bool optional = chosen[role] ? role <= ROLE_OP && strcasecmp(chosen[role], "none") == 0
                                     : role == ROLE_OP || (role == ROLE_TIME && !header->unknown);

        if (column[role] == NO_COLUMN && !optional)
            return report_missing(record, role, chosen[role], error);
        if (rivals[role] != NO_COLUMN)
            return error_set(error, ERROR_INVALID,
                             "both \"%.40s\" and \"%.40s\" could be the %s; choose with "
                             "--set simulation.trace_%s=COLUMN",
                             record->fields[column[role]], record->fields[rivals[role]],
                             roles[role].name, roles[role].name);
    }
    return 1;
}
