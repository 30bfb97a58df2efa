/* The names that servers give the fields of their logs, and the entry that the values make. */
#include "sim/workload/log_fields.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/url.h"

#define LONGEST_NAME 64
#define CHOSEN_MERIT UINT8_MAX

/*
 * The best comes first. They are nginx's variables, Caddy's and Traefik's keys, the W3C's fields
 * with CloudFront's, the Elastic Common Schema's, and what people commonly call them.
 */
static const char *const known_names[LOG_FIELDS] = {
    [FIELD_TIME] = "StartUTC StartLocal time_iso8601 time_local msec ts timestamp time datetime "
                   "timestamp(ms)",
    [FIELD_METHOD] = "request_method cs-method http.request.method http_method method op operation "
                     "verb",
    [FIELD_TARGET] = "request_uri RequestPath cs-uri-stem cs-uri url.original request_url url.path "
                     "uri url path file filename key",
    [FIELD_SENT] = "body_bytes_sent DownstreamContentSize http.response.body.bytes sc-bytes "
                   "bytes_sent response_size response_bytes body_bytes size bytes",
    [FIELD_DATE] = "date",
    [FIELD_REQUEST] = "request request_line",
    [FIELD_QUERY] = "cs-uri-query query_string args url.query query",
    [FIELD_HOST] = "RequestHost cs(Host) http_host vhost url.domain server_name host",
    [FIELD_STATUS] = "DownstreamStatus sc-status http.response.status_code status_code http_status "
                     "response_status response_code status",
    [FIELD_RECEIVED] = "bytes_read RequestContentSize http.request.body.bytes content_length "
                       "http_content_length request.headers.Content-Length request_length cs-bytes",
    [FIELD_REPLY_LENGTH] = "sc-content-len sent_http_content_length resp_headers.Content-Length "
                           "downstream_Content-Length sc(Content-Length)",
    [FIELD_REPLY_RANGE] = "sent_http_content_range resp_headers.Content-Range content_range "
                          "downstream_Content-Range sc(Content-Range) upstream_http_content_range",
    [FIELD_FILE_SIZE] = "object_size file_size",
};

static void simplify(const char *name, size_t length, char *simple)
{
    size_t kept = 0;

    for (size_t i = 0; i < length && kept < LONGEST_NAME - 1; i++) {
        if (isalnum((unsigned char)name[i]) || name[i] & 0x80)
            simple[kept++] = (char)tolower((unsigned char)name[i]);
    }
    simple[kept] = '\0';
}

static void learn(struct log_fields *fields, const char *name, size_t length,
                  struct field_match match)
{
    char simple[LONGEST_NAME];

    simplify(name, length, simple);

    uint32_t id = names_add(fields->names, simple, NULL);

    fields->matches = xgrow(fields->matches, &fields->capacity, id + 1, sizeof *fields->matches);
    fields->matches[id] = match;
}

static void learn_all(struct log_fields *fields, const struct sim_config *config)
{
    const char *chosen[] = {[FIELD_TIME] = config->trace_time,
                            [FIELD_METHOD] = config->trace_op,
                            [FIELD_TARGET] = config->trace_path,
                            [FIELD_SENT] = config->trace_size};

    fields->names = names_new();
    for (size_t field = 0; field < LOG_FIELDS; field++) {
        struct field_match match = {(uint8_t)field, CHOSEN_MERIT};

        for (const char *name = known_names[field]; *name; name += strspn(name, " ")) {
            match.merit--;
            learn(fields, name, strcspn(name, " "), match);
            name += strcspn(name, " ");
        }
    }
    for (size_t field = 0; field < COUNT_OF(chosen); field++) {
        if (chosen[field])
            learn(fields, chosen[field], strlen(chosen[field]),
                  (struct field_match){(uint8_t)field, CHOSEN_MERIT});
    }
}

struct field_match log_fields_match(struct log_fields *fields, const struct sim_config *config,
                                    const char *name)
{
    char simple[LONGEST_NAME];

    if (!fields->names)
        learn_all(fields, config);
    simplify(name, strlen(name), simple);

    uint32_t id = names_find(fields->names, simple);

    return id == NAME_NONE ? (struct field_match){0} : fields->matches[id];
}

void log_fields_clear(struct log_fields *fields)
{
    memset(fields->merits, 0, sizeof fields->merits);
}

void log_fields_offer(struct log_fields *fields, struct field_match match, const char *value)
{
    if (match.merit <= fields->merits[match.field] || !*value || strcmp(value, "-") == 0)
        return;
    fields->merits[match.field] = match.merit;
    buffer_truncate(&fields->values[match.field], 0);
    buffer_add_text(&fields->values[match.field], value);
}

static char *value_of(const struct log_fields *fields, enum log_field field)
{
    return fields->merits[field] ? fields->values[field].data : NULL;
}

static int take_time(struct log_fields *fields, struct column_style *style, struct timestamp *time,
                     struct error *error)
{
    const char *clock = value_of(fields, FIELD_TIME), *date = value_of(fields, FIELD_DATE);

    if (!clock && !date)
        return error_set(error, ERROR_INVALID,
                         "the line has no time; name its field with "
                         "--set simulation.trace_time=FIELD");
    if (clock && date && clock[strspn(clock, "0123456789")] == ':') {
        buffer_printf(&fields->values[FIELD_DATE], " %s", clock);
        clock = NULL;
    }
    return trace_parse_time(clock ?: value_of(fields, FIELD_DATE), style, time, error);
}

static void take_sizes(const struct log_fields *fields, struct log_entry *entry)
{
    uint64_t length = log_parse_bytes(value_of(fields, FIELD_REPLY_LENGTH));
    enum op op;
    bool is_read = trace_parse_op(entry->method, &op) == ROW_TAKEN && op == OP_READ;

    entry->sent = log_parse_bytes(value_of(fields, FIELD_SENT));
    entry->received = log_parse_bytes(value_of(fields, FIELD_RECEIVED));
    entry->file_size = log_parse_bytes(value_of(fields, FIELD_FILE_SIZE));
    /* Without a status, this is a list of accesses, whose size is not that of a reply. */
    if (entry->status == NO_STATUS && entry->received == SIZE_UNKNOWN)
        entry->received = entry->sent;
    if (!is_read)
        return;
    entry->sent = MIN_OF(entry->sent, length);
    if (entry->file_size == SIZE_UNKNOWN)
        entry->file_size = entry->status == 200
                               ? length
                               : log_parse_content_range(value_of(fields, FIELD_REPLY_RANGE));
}

enum row_status log_fields_to_entry(struct log_fields *fields, struct column_style *time_style,
                                    struct log_entry *entry, struct error *lack)
{
    char *request = value_of(fields, FIELD_REQUEST);
    const char *target = value_of(fields, FIELD_TARGET);

    /* The request line is as the client sent it; nginx's $uri is decoded and rewritten. */
    if (request && strchr(request, ' '))
        log_split_request(request, entry);
    else
        entry->target = target ?: request;
    if (fields->merits[FIELD_TARGET] == CHOSEN_MERIT)
        entry->target = target;
    entry->method = value_of(fields, FIELD_METHOD) ?: entry->method;
    entry->status = log_parse_status(value_of(fields, FIELD_STATUS));
    /* Caddy's status for a client that left before the reply. */
    if (log_parse_bytes(value_of(fields, FIELD_STATUS)) == 0)
        entry->status = 0;
    if (!entry->target ||
        (!entry->method && entry->status == NO_STATUS && !fields->merits[FIELD_SENT]))
        return ROW_NO_REQUEST;
    if (take_time(fields, time_style, &entry->time, lack) < 0)
        return ROW_MALFORMED;
    entry->method = entry->method ?: "GET";
    entry->host = value_of(fields, FIELD_HOST);
    entry->query = value_of(fields, FIELD_QUERY);
    entry->is_plain = entry->status == NO_STATUS && !url_scheme_length(entry->target) &&
                      (*entry->target != '/' || islower((unsigned char)*entry->method));
    take_sizes(fields, entry);
    return ROW_TAKEN;
}

void log_fields_free(struct log_fields *fields)
{
    if (fields->names)
        names_free(fields->names);
    free(fields->matches);
    for (size_t i = 0; i < LOG_FIELDS; i++)
        buffer_free(&fields->values[i]);
}
