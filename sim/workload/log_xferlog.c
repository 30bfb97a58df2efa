/*
 * The xferlog of FTP servers: the time as ctime() gives it, seconds taken, client, bytes, the file,
 * four flags, who it was, and whether the transfer was completed.
 */
#include <string.h>

#include "sim/workload/log_formats.h"

static bool is_one_of(char flag, const char *flags)
{
    return flag && strchr(flags, flag);
}

/* For " b _ o r ": the type, special actions, direction and access mode. Otherwise 0. */
static char direction_at(const char *at)
{
    if (at[0] != ' ' || !is_one_of(at[1], "ab") || at[2] != ' ')
        return 0;

    const char *rest = at + 3 + strspn(at + 3, "_-CUT");
    bool fits = rest > at + 3 && rest[0] == ' ' && is_one_of(rest[1], "oid") && rest[2] == ' ' &&
                is_one_of(rest[3], "agr") && rest[4] == ' ';

    return fits ? rest[1] : 0;
}

static bool parse_time(struct log_state *state, char **line, struct timestamp *time)
{
    const char *weekday = log_next_word(line), *month = log_next_word(line);
    const char *day = log_next_word(line), *clock = log_next_word(line);

    buffer_truncate(&state->text, 0);
    buffer_printf(&state->text, "%s %s %s %s", day, month, log_next_word(line), clock);
    return strlen(weekday) == 3 && log_parse_time(state, state->text.data, time);
}

enum row_status log_xferlog(struct log_state *state, char *line, struct log_entry *entry)
{
    /* From the end, since the file's name may hold spaces. */
    char *flags = strchr(line, '\0'), direction = 0;

    while (flags > line && is_one_of(flags[-1], " \t"))
        *--flags = '\0';

    bool is_incomplete = flags - line > 2 && strcmp(flags - 2, " i") == 0;

    while (flags > line && !direction)
        direction = direction_at(--flags);
    *flags = '\0';
    if (!direction || !parse_time(state, &line, &entry->time))
        return ROW_MALFORMED;
    log_next_word(&line);
    log_next_word(&line);
    entry->sent = entry->received = log_parse_bytes(log_next_word(&line));
    if (entry->sent == SIZE_UNKNOWN || !*line)
        return ROW_MALFORMED;
    if (is_incomplete && (direction != 'o' || entry->sent == 0))
        return ROW_UNSUCCESSFUL;
    entry->status = is_incomplete ? 206 : 200;
    entry->method = direction == 'o' ? "GET" : direction == 'i' ? "PUT" : "DELETE";
    entry->target = line + strspn(line, "/");
    entry->is_plain = true;
    return ROW_TAKEN;
}
