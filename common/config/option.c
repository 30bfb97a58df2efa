#include "common/config/option.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "common/text/suggest.h"
#include "common/text/units.h"

#define MINUTES_PER_DAY (24 * 60)

uint64_t share_of(struct share share, uint64_t whole)
{
    return share.fraction > 0 ? (uint64_t)(share.fraction * (double)whole) : share.bytes;
}

bool hours_contain(const struct hours *hours, unsigned minute_of_day)
{
    for (unsigned i = 0; i < hours->count; i++) {
        bool begun = minute_of_day >= hours->from[i], ended = minute_of_day >= hours->until[i];

        if (hours->from[i] < hours->until[i] ? begun && !ended : begun || !ended)
            return true;
    }
    return hours->count == 0;
}

/* Reads "6" or "06:30" and the spaces around it. */
static bool scan_time_of_day(const char **text, uint16_t *minutes)
{
    const char *start = *text + strspn(*text, " ");
    char *end;

    if (*start < '0' || *start > '9')
        return false;
    unsigned long hour = strtoul(start, &end, 10), minute = 0;
    if (*end == ':' && strspn(end + 1, "0123456789") == 2)
        minute = strtoul(end + 1, &end, 10);
    *text = end + strspn(end, " ");
    *minutes = (uint16_t)(hour * 60 + minute);
    return hour <= 24 && minute < 60 && *minutes <= MINUTES_PER_DAY;
}

static bool scan_dash(const char **text)
{
    size_t length = strncmp(*text, "\xe2\x80\x93", 3) == 0 ? 3 : **text == '-';

    *text += length;
    return length > 0;
}

static int parse_hours(const char *value, struct hours *result, struct error *error)
{
    struct hours hours = {0};

    for (const char *at = value; hours.count < HOURS_MAX_SPANS; at++) {
        unsigned i = hours.count++;

        if (!scan_time_of_day(&at, &hours.from[i]) || !scan_dash(&at) ||
            !scan_time_of_day(&at, &hours.until[i]) || (*at && *at != ','))
            break;
        if (!*at) {
            *result = hours;
            return 0;
        }
    }
    return error_set(error, ERROR_INVALID,
                     "\"%s\" is not up to %d spans of the day, such as 22:00-06:00, 12:00-13:00",
                     value, HOURS_MAX_SPANS);
}

static int parse_share(const char *value, struct share *result, struct error *error)
{
    struct share share = {.given = true};
    size_t length = strlen(value);

    if (length && value[length - 1] == '%') {
        char *number = xstrndup(value, length - 1);
        int parsed = units_parse_number(number, &share.fraction, error);

        free(number);
        if (parsed < 0)
            return -1;
        if (share.fraction < 0 || share.fraction > 100)
            return error_set(error, ERROR_INVALID, "\"%s\" is not from 0%% to 100%%", value);
        share.fraction /= 100;
    } else if (units_parse_short_size(value, &share.bytes, error) < 0) {
        return -1;
    }
    *result = share;
    return 0;
}

static int find_word(const char *const *words, const char *value)
{
    for (int i = 0; words[i]; i++) {
        if (strcasecmp(words[i], value) == 0)
            return i;
    }
    return -1;
}

static int parse_bool(const char *value, bool *result, struct error *error)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1", NULL};
    int position = find_word(words, value);

    if (position < 0)
        return error_set(error, ERROR_INVALID, "\"%s\" is neither yes nor no", value);
    *result = position % 2;
    return 0;
}

static int parse_choice(const char *const *choices, const char *value, int *result,
                        struct error *error)
{
    struct buffer list = {0};
    int position = find_word(choices, value);

    if (position >= 0) {
        *result = position;
        return 0;
    }
    for (; *choices; choices++)
        buffer_printf(&list, "%s%s", list.length ? ", " : "", *choices);
    error_set(error, ERROR_INVALID, "\"%s\" is not one of %s", value, buffer_text(&list));
    buffer_free(&list);
    return -1;
}

static int check_bounds(const struct option_row *row, const char *value, double number,
                        struct error *error)
{
    const char *unit = row->type == OPTION_DURATION ? " seconds"
                       : row->type == OPTION_SIZE   ? " bytes"
                       : row->type == OPTION_RATE   ? " bytes a second"
                                                    : "";

    if (number < row->min)
        return error_set(error, ERROR_INVALID, "\"%s\" is too small; the least is %.15g%s", value,
                         row->min, unit);
    if (row->max > row->min && number > row->max)
        return error_set(error, ERROR_INVALID, "\"%s\" is too large; the most is %.15g%s", value,
                         row->max, unit);
    return 0;
}

static int parse_integer(const struct option_row *row, const char *value, uint64_t *result,
                         struct error *error)
{
    uint64_t integer;
    double number;

    if (row->type == OPTION_COUNT && units_parse_number(value, &number, error) < 0)
        return -1;
    if (row->type == OPTION_COUNT && (number < 0 || number >= 0x1p63 || number != floor(number)))
        return error_set(error, ERROR_INVALID, "\"%s\" is not a whole number from 0 to 2^63",
                         value);
    if (units_parse_short_size(value, &integer, error) < 0 ||
        check_bounds(row, value, (double)integer, error) < 0)
        return -1;
    *result = integer;
    return 0;
}

static int parse_real(const struct option_row *row, const char *value, double *result,
                      struct error *error)
{
    double number;
    int parsed = row->type == OPTION_DURATION ? units_parse_duration(value, &number, error)
                 : row->type == OPTION_RATE   ? units_parse_rate(value, &number, error)
                                              : units_parse_number(value, &number, error);

    if (parsed < 0 || check_bounds(row, value, number, error) < 0)
        return -1;
    *result = number;
    return 0;
}

static bool is_text(const struct option_row *row)
{
    return row->type == OPTION_TEXT || row->type == OPTION_PATH;
}

static int parse_text(const struct option_row *row, const char *value, const char *folder,
                      char **result, struct error *error)
{
    bool relative = row->type != OPTION_TEXT && folder && *value != '/';

    if (!*value && row->fallback && *row->fallback)
        return error_set(error, ERROR_INVALID, "no value; give one, or remove the line to get %s",
                         row->fallback);
    free(*result);
    *result = !*value ? NULL : relative ? xasprintf("%s/%s", folder, value) : xstrdup(value);
    return 0;
}

static int add_path(const struct option_row *row, const char *value, const char *folder,
                    struct path_list *list, struct error *error)
{
    if (!*value)
        return 0;
    if (list->count == MOST_LISTED_PATHS)
        return error_set(error, ERROR_INVALID, "there can be at most %d such lines",
                         MOST_LISTED_PATHS);
    return parse_text(row, value, folder, &list->items[list->count++], error);
}

static bool paths_equal(const struct path_list *a, const struct path_list *b)
{
    for (unsigned i = 0; a->count == b->count && i < a->count; i++) {
        if (strcmp(a->items[i], b->items[i]) != 0)
            return false;
    }
    return a->count == b->count;
}

int option_parse(const struct option_row *row, void *settings, const char *value,
                 const char *folder, struct error *error)
{
    void *field = (char *)settings + row->offset;

    switch (row->type) {
    case OPTION_TEXT:
    case OPTION_PATH:
        return parse_text(row, value, folder, field, error);
    case OPTION_PATHS:
        return add_path(row, value, folder, field, error);
    case OPTION_BOOL:
        return parse_bool(value, field, error);
    case OPTION_CHOICE:
        return parse_choice(row->choices, value, field, error);
    case OPTION_COUNT:
    case OPTION_SIZE:
        return parse_integer(row, value, field, error);
    case OPTION_SHARE:
        return parse_share(value, field, error);
    case OPTION_HOURS:
        return parse_hours(value, field, error);
    default:
        return parse_real(row, value, field, error);
    }
}

bool option_equal(const struct option_row *row, const void *settings, const void *other)
{
    const void *a = (const char *)settings + row->offset, *b = (const char *)other + row->offset;
    size_t size = row->type == OPTION_BOOL     ? sizeof(bool)
                  : row->type == OPTION_CHOICE ? sizeof(int)
                  : row->type == OPTION_HOURS  ? sizeof(struct hours)
                                               : sizeof(uint64_t);

    if (is_text(row)) {
        const char *x = *(char *const *)a, *y = *(char *const *)b;
        return x && y ? strcmp(x, y) == 0 : x == y;
    }
    if (row->type == OPTION_PATHS)
        return paths_equal(a, b);
    if (row->type == OPTION_SHARE) {
        const struct share *x = a, *y = b;
        return x->given == y->given && x->bytes == y->bytes && x->fraction == y->fraction;
    }
    return memcmp(a, b, size) == 0;
}

void options_set_defaults(const struct option_row *table, void *settings)
{
    struct error error;

    for (; table->key; table++) {
        if (table->fallback && option_parse(table, settings, table->fallback, NULL, &error) < 0)
            abort(); /* a default that breaks its own row */
    }
}

void options_free(const struct option_row *table, void *settings)
{
    for (; table->key; table++) {
        void *field = (char *)settings + table->offset;

        if (is_text(table))
            free(*(char **)field);
        for (size_t i = 0; table->type == OPTION_PATHS && i < MOST_LISTED_PATHS; i++)
            free(((struct path_list *)field)->items[i]);
    }
}

const struct option_row *options_find(const struct option_row *table, const char *key,
                                      struct error *error)
{
    char *plain = xstrdup(key);
    struct suggestion suggestion = {.typed = plain};

    for (char *at = plain; (at = strpbrk(at, "- "));)
        *at = '_';
    for (; table->key && strcasecmp(table->key, plain) != 0; table++)
        suggestion_offer(&suggestion, table->key);
    free(plain);
    if (table->key)
        return table;
    if (suggestion.best)
        error_set(error, ERROR_INVALID, "unknown key \"%s\"; did you mean \"%s\"?", key,
                  suggestion.best);
    else
        error_set(error, ERROR_INVALID, "unknown key \"%s\"; \"tierd config\" lists them all", key);
    return NULL;
}
