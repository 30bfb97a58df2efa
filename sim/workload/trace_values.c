/* Parses times, operations and sizes, and learns each column's way of writing numbers. */
#include "sim/workload/trace_values.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/text/units.h"

#define DIGITS "0123456789"
#define LONGEST_NUMBER 64
/* As many as both 64 bits and a long double hold exactly. */
#define EXACT_DIGITS (LDBL_DIG >= 18 ? 18 : 15)
/* Spaces of three widths, and two apostrophes: none is ever a decimal mark. */
#define GROUP_BYTES " '_\xc2\xa0\xe2\x80\xaf\x89\x99"

bool trace_word_among(const char *words, const char *word, size_t length)
{
    while (*words) {
        size_t known = strcspn(words, " ");

        if (known == length && strncasecmp(words, word, length) == 0)
            return true;
        words += known + (words[known] == ' ');
    }
    return false;
}

enum row_status trace_parse_op(const char *text, enum op *op)
{
    static const char *const words[] = {
        [OP_READ] = "read r get download getobject rest.get.object",
        [OP_WRITE] = "write w put upload create putobject rest.put.object",
        [OP_DELETE] = "delete d del remove rm unlink deleteobject rest.delete.object",
    };

    *op = OP_READ;
    if (strcmp(text, "read") == 0 || strcmp(text, "GET") == 0)
        return ROW_TAKEN;
    for (; *op <= OP_DELETE; (*op)++) {
        if (trace_word_among(words[*op], text, strlen(text)))
            return ROW_TAKEN;
    }
    return trace_word_among("head post options propfind list stat", text, strlen(text))
               ? ROW_OTHER_METHOD
               : ROW_MALFORMED;
}

/* The usual case: up to 18 digits and nothing else. */
static bool scan_integer(const char *text, uint64_t *value)
{
    const char *at = text;

    for (*value = 0; *at >= '0' && *at <= '9'; at++)
        *value = *value * 10 + (uint64_t)(*at - '0');
    return !*at && at > text && at - text <= 18;
}

/* The next most usual: digits, a point, digits. One exact division rounds as strtold() would. */
static bool scan_decimal(const char *text, long double *value)
{
    const char *point = strchr(text, '.');
    uint64_t digits = 0, scale = 1;

    if (!point || point == text || strlen(text) - 1 > EXACT_DIGITS)
        return false;
    for (const char *at = text; *at; at++) {
        if (at == point)
            continue;
        if (*at < '0' || *at > '9')
            return false;
        digits = digits * 10 + (uint64_t)(*at - '0');
        scale *= at > point ? 10 : 1;
    }
    *value = (long double)digits / (long double)scale;
    return true;
}

static char other_mark(char mark)
{
    return mark == '.' ? ',' : '.';
}

/* The decimal mark that the number itself shows; 0 if it has no mark, '?' for 1,234. */
static char shown_mark(const char *number)
{
    const char *first = strpbrk(number, ".,"), *second = first ? strpbrk(first + 1, ".,") : NULL;

    if (!first)
        return 0;
    if (second)
        return other_mark(*first);

    bool could_group = first > number && first - number <= 3 && *number != '0' &&
                       strspn(first + 1, DIGITS) == 3 && !strpbrk(first, "eE");

    return could_group ? '?' : *first;
}

/* Removes thousands separators, which must each have three digits after them. */
static bool to_plain(const char *number, char decimal_mark, char *plain)
{
    bool fraction = false;

    for (const char *at = number; *at; at++) {
        size_t group = *at == other_mark(decimal_mark) ? 1 : strspn(at, GROUP_BYTES);

        if (group && (fraction || at == number || strspn(at + group, DIGITS) != 3))
            return false;
        at += group;
        fraction |= *at == decimal_mark;
        *plain++ = *at == decimal_mark ? '.' : *at;
    }
    *plain = '\0';
    return true;
}

/*
 * Returns 1, 0 if `text` is no number, or -1. In 1,234 the mark means what it has meant before in
 * the column. Failing that, the file's delimiter decides if it agrees with `whole`, which says
 * whether a whole number is to be expected.
 */
static int parse_number(const char *text, struct column_style *style, bool whole,
                        long double *value, struct error *error)
{
    char plain[LONGEST_NUMBER], *end;
    const char *number = text + (*text == '-' || *text == '+');

    if (style->decimal_mark == '.' && scan_decimal(text, value))
        return 1;
    if (strlen(text) >= sizeof plain || number[strspn(number, DIGITS ".,eE+-" GROUP_BYTES)])
        return 0;

    char mark = shown_mark(number);
    bool settles = mark && mark != '?';

    if (mark == '?' && !style->decimal_mark) {
        char written = *strpbrk(number, ".,");

        mark = whole ? other_mark(written) : written;
        if (mark != style->usual_mark && (whole || mark != '.'))
            return error_set(error, ERROR_INVALID,
                             "the \"%c\" in \"%s\" could mark thousands or decimals; save the "
                             "file without separators, and decimals with a point",
                             written, text);
    } else if (!settles) {
        mark = style->decimal_mark ? style->decimal_mark : '.';
    }
    if (!to_plain(number, mark, plain))
        return 0;
    *value = strtold(plain, &end) * (*text == '-' ? -1 : 1);
    if (end == plain || *end)
        return 0;
    if (strpbrk(number, ".,")) {
        if (style->decimal_mark && style->decimal_mark != mark)
            return error_set(error, ERROR_INVALID,
                             "\"%s\" takes \"%c\" for the decimal mark, and earlier rows \"%c\"; "
                             "use one",
                             text, mark, style->decimal_mark);
        style->decimal_mark = mark;
    }
    return 1;
}

/* As seconds these would be dates after the year 5000, so they count something smaller. */
static double guess_time_unit(long double value)
{
    return value >= 1e17L ? 1e-3 : value >= 1e14L ? 1 : value >= 1e11L ? 1e3 : 1e6;
}

struct column_style trace_time_style(const struct sim_config *config, double unit)
{
    static const double micros[] = {[TIME_UNIT_SECONDS] = 1e6,
                                    [TIME_UNIT_MILLIS] = 1e3,
                                    [TIME_UNIT_MICROS] = 1,
                                    [TIME_UNIT_NANOS] = 1e-3,
                                    [TIME_UNIT_DAYS] = 86400e6};
    enum time_unit chosen = config->trace_time_unit;

    return (struct column_style){.unit = chosen == TIME_UNIT_AUTO ? unit : micros[chosen],
                                 .date_order = config->trace_dates,
                                 .may_defer = true};
}

static int parse_date(const char *text, struct column_style *style, struct timestamp *time,
                      struct error *error)
{
    enum date_order day_first = DATES_DAY_FIRST, month_first = DATES_MONTH_FIRST;
    struct timestamp other;

    if (timestamp_parse(text, &style->date_order, time, error) == 0)
        return 0;
    if (!style->may_defer || style->date_order != DATES_AUTO ||
        timestamp_parse(text, &day_first, time, error) < 0 ||
        timestamp_parse(text, &month_first, &other, error) < 0)
        return -1;
    style->if_month_first = other.micros - time->micros;
    return 0;
}

int trace_parse_time(const char *text, struct column_style *style, struct timestamp *time,
                     struct error *error)
{
    uint64_t integer;
    long double value = 0;
    bool plain = scan_integer(text, &integer);
    int found = plain ? 1 : parse_number(text, style, false, &value, error);

    style->if_month_first = 0;
    if (found <= 0)
        return found < 0 ? -1 : parse_date(text, style, time, error);
    if (plain)
        value = (long double)integer;
    if (style->unit == 0)
        style->unit = guess_time_unit(value);
    value = style->unit < 1 ? value / 1000 : value * style->unit;
    if (!(fabsl(value) <= TIMESTAMP_MAX_SECONDS * MICROS_PER_SECOND))
        return error_set(error, ERROR_INVALID,
                         "the time %s is out of range; if it is not in seconds, add "
                         "--set simulation.trace_time_unit=ms (or us, ns)",
                         text);
    *time = (struct timestamp){.micros = llrintl(value)};
    return 0;
}

int trace_parse_size(const char *text, struct column_style *style, uint64_t *size,
                     struct error *error)
{
    bool in_bytes = style->unit == 1;
    long double value = 0;

    if (in_bytes && scan_integer(text, size) && *size <= WORKLOAD_MAX_SIZE)
        return 0;

    int found = parse_number(text, style, in_bytes, &value, error);

    if (found < 0 || (!found && units_parse_size(text, size, error) < 0))
        return -1;
    value = found ? value * style->unit : (long double)*size;
    if (value < 0 || value > WORKLOAD_MAX_SIZE)
        return error_set(error, ERROR_INVALID, "the size %s is not from 0 to 1 PB", text);
    if (in_bytes && fabsl(value - roundl(value)) > 1e-6L)
        return error_set(error, ERROR_INVALID,
                         "the size %s is not a whole number of bytes; if it has another unit, put "
                         "that in the header, as in \"size (MB)\"",
                         text);
    *size = (uint64_t)llrintl(value);
    return 0;
}
