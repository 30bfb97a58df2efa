/* The W3C's extended log format, of IIS and CloudFront: a #Fields line names the columns. */
#include <string.h>
#include <strings.h>

#include "sim/workload/log_formats.h"

#define FIELDS_DIRECTIVE "#Fields:"
#define SOFTWARE_DIRECTIVE "#Software:"

static bool starts_with(const char *line, const char *directive)
{
    return strncasecmp(line, directive, strlen(directive)) == 0;
}

/* IIS writes this again when it restarts, perhaps with other fields. */
static void read_columns(struct log_state *state, char *names)
{
    struct w3c_layout *layout = &state->w3c;

    layout->is_cloudfront = strstr(names, "x-edge-") != NULL;
    layout->width = 0;
    for (const char *name; *(name = log_next_word(&names)) && layout->width < W3C_MAX_COLUMNS;)
        layout->columns[layout->width++] = log_fields_match(&state->fields, state->config, name);
}

/* A value ends at the separator, unless it is in quotes, within which a quote is doubled. */
static char *next_value(char **at, char separator)
{
    char *value = *at, *from = value + 1, *to = value;

    if (*value != '"' || separator == '\t')
        return separator == '\t' ? strsep(at, "\t") : log_next_word(at);
    for (; *from && (*from != '"' || *++from == '"'); from++)
        *to++ = *from;
    *at = from + strspn(from, " ");
    *to = '\0';
    return value;
}

static void restore_spaces(char *stem)
{
    while ((stem = strchr(stem, '+')))
        *stem = ' ';
}

enum row_status log_w3c(struct log_state *state, char *line, struct log_entry *entry)
{
    struct w3c_layout *layout = &state->w3c;
    char separator = strchr(line, '\t') ? '\t' : ' ';

    for (char *end = strchr(line, '\0'); end > line && end[-1] == ' ';)
        *--end = '\0';
    if (starts_with(line, SOFTWARE_DIRECTIVE))
        layout->is_iis = strstr(line, "Microsoft") != NULL;
    if (starts_with(line, FIELDS_DIRECTIVE))
        read_columns(state, line + strlen(FIELDS_DIRECTIVE));
    if (*line == '#')
        return ROW_BLANK;
    if (!layout->width)
        return ROW_MALFORMED;
    log_fields_clear(&state->fields);
    for (size_t i = 0; i < layout->width; i++) {
        if (!line || !*line)
            return ROW_MALFORMED;

        char *value = next_value(&line, separator);

        if (layout->is_iis && layout->columns[i].field == FIELD_TARGET)
            restore_spaces(value);
        log_fields_offer(&state->fields, layout->columns[i], value);
    }
    /* More values than columns: they have shifted, so none can be trusted. */
    if (line && line[strspn(line, " \t")] && layout->width < W3C_MAX_COLUMNS)
        return ROW_MALFORMED;

    enum row_status status =
        log_fields_to_entry(&state->fields, &state->time_style, entry, &state->lack);

    entry->is_encoded_twice = layout->is_cloudfront;
    entry->time.has_zone = true; /* the format prescribes UTC */
    return status;
}
