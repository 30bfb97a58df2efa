#include "frontend/http/parser.h"

#include <assert.h>
#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "common/base/memory.h"

#define TOO_LARGE "a request's line and headers may be 32 KiB together, with 100 headers"

static struct parser *parser_of(llhttp_t *library)
{
    return (struct parser *)library;
}

static int refuse(struct parser *parser, unsigned status, const char *reason)
{
    parser->refusal = status;
    parser->reason = reason;
    return -1;
}

static int on_begin(llhttp_t *library)
{
    struct parser *parser = parser_of(library);

    buffer_truncate(&parser->head, 0);
    parser->name_count = 0;
    parser->mark = 0;
    return 0;
}

/* Trailers come this way too, and are dropped. */
static int on_text(llhttp_t *library, const char *text, size_t length)
{
    struct parser *parser = parser_of(library);

    if (!parser->in_body)
        buffer_add(&parser->head, text, length);
    return 0;
}

static int on_text_end(llhttp_t *library)
{
    struct parser *parser = parser_of(library);
    struct buffer *head = &parser->head;

    if (parser->in_body)
        return 0;
    while (head->length > parser->mark && isblank((unsigned char)head->data[head->length - 1]))
        head->length--;
    buffer_add_char(head, '\0');
    parser->mark = head->length;
    return 0;
}

static int on_name_end(llhttp_t *library)
{
    struct parser *parser = parser_of(library);
    size_t at = parser->mark;

    if (parser->in_body)
        return 0;
    if (parser->name_count == MOST_HEADERS)
        return refuse(parser, 431, TOO_LARGE);
    on_text_end(library);
    parser->names[parser->name_count].at = (uint16_t)at;
    parser->names[parser->name_count++].length = (uint16_t)(parser->mark - at - 1);
    return 0;
}

/* The value of the next header of that name, from the one numbered *next. */
static const char *find(const struct parser *parser, const char *name, unsigned *next)
{
    for (size_t length = strlen(name); *next < parser->name_count;) {
        const char *theirs = parser->head.data + parser->names[*next].at;

        if (parser->names[(*next)++].length == length && strcasecmp(theirs, name) == 0)
            return theirs + length + 1;
    }
    return NULL;
}

static bool is_repeated(const struct parser *parser, const char *name)
{
    unsigned next = 0, count = 0;

    while (find(parser, name, &next))
        count++;
    return count > 1;
}

static bool is_among(const char *name, const char *const *names)
{
    while (*names && strcasecmp(*names, name) != 0)
        names++;
    return *names != NULL;
}

/* Gives the header numbered `first` the values of all its lines, at the end of the head. */
static void join_lines(struct parser *parser, unsigned first, const char *separator)
{
    const char *name = parser->head.data + parser->names[first].at;
    struct buffer joined = {0};
    unsigned next = first;

    buffer_add_string(&joined, name);
    buffer_add_text(&joined, find(parser, name, &next));
    for (const char *value; (value = find(parser, name, &next));) {
        buffer_printf(&joined, "%s%s", separator, value);
        parser->names[next - 1].length = 0; /* no name finds it now */
    }
    /* Joined lines are shorter than they were as sent, so the head has at most doubled. */
    assert(parser->head.length <= UINT16_MAX);
    parser->names[first].at = (uint16_t)parser->head.length;
    buffer_add(&parser->head, joined.data, joined.length + 1);
    buffer_free(&joined);
}

/* Lines of one list are one list (RFC 9110, 5.3). False if a single value has two that differ. */
static bool settle_repeats(struct parser *parser)
{
    static const char *const lists[] = {"If-Match", "If-None-Match", "Expect", "Timeout", NULL};
    static const char *const singles[] = {
        "Authorization", "Depth",  "Destination", "If-Range", "If-Unmodified-Since",
        "Lock-Token",    "Origin", "Overwrite",   "Range",    "X-Expected-Entity-Length",
        "X-OC-Mtime",    NULL};

    for (unsigned i = 0; i < parser->name_count; i++) {
        const char *name = parser->head.data + parser->names[i].at;
        unsigned next = i + 1;
        const char *again = parser->names[i].length ? find(parser, name, &next) : NULL;

        if (!again)
            continue;
        if (is_among(name, lists))
            join_lines(parser, i, ", ");
        else if (strcasecmp(name, "If") == 0) /* WebDAV's lists have no commas between them */
            join_lines(parser, i, " ");
        else if (is_among(name, singles) && strcmp(again, name + parser->names[i].length + 1) != 0)
            return false;
    }
    return true;
}

/* Refuses whatever a proxy in front might read differently. */
static int on_head_end(llhttp_t *library)
{
    struct parser *parser = parser_of(library);

    if (!settle_repeats(parser))
        return refuse(parser, 400, "a header that takes one value stands twice; send it once");

    const char *encoding = parser_header(parser, "Transfer-Encoding");

    parser->has_length = library->flags & F_CONTENT_LENGTH;
    if (library->http_major != 1)
        return refuse(parser, 400, "tierd speaks HTTP/1.0 and HTTP/1.1");
    if (is_repeated(parser, "Host") ||
        (encoding &&
         (parser->has_length || !(library->flags & F_CHUNKED) ||
          strcasecmp(encoding, "chunked") != 0 || is_repeated(parser, "Transfer-Encoding"))))
        return refuse(parser, 400,
                      "send one Host, and either one Content-Length or Transfer-Encoding: chunked");
    if (library->content_length > INT64_MAX)
        return refuse(parser, 400, "no body is as long as this Content-Length");
    library->upgrade = 0; /* an offer of another protocol is passed over */
    parser->method = llhttp_method_name(library->method);
    parser->chunked = encoding != NULL;
    parser->length = parser->has_length ? library->content_length : 0;
    parser->keep_alive = llhttp_should_keep_alive(library);
    parser->is_http_1_0 = library->http_minor == 0;
    parser->in_body = true;
    parser->news = PARSED_HEAD;
    return parser->chunked || parser->length ? HPE_PAUSED : 0;
}

static int on_body(llhttp_t *library, const char *data, size_t length)
{
    buffer_add(parser_of(library)->body, data, length);
    return 0;
}

static int on_end(llhttp_t *library)
{
    parser_of(library)->in_body = false;
    parser_of(library)->news = PARSED_REQUEST;
    return HPE_PAUSED;
}

void parser_init(struct parser *parser)
{
    static const llhttp_settings_t settings = {
        .on_message_begin = on_begin,
        .on_url = on_text,
        .on_url_complete = on_text_end,
        .on_header_field = on_text,
        .on_header_field_complete = on_name_end,
        .on_header_value = on_text,
        .on_header_value_complete = on_text_end,
        .on_headers_complete = on_head_end,
        .on_body = on_body,
        .on_message_complete = on_end,
    };

    *parser = (struct parser){0};
    llhttp_init(&parser->library, HTTP_REQUEST, &settings);
}

void parser_free(struct parser *parser)
{
    buffer_free(&parser->head);
}

enum parsed parser_feed(struct parser *parser, struct cursor *input, size_t most,
                        struct buffer *body)
{
    const char *start = (const char *)input->at;
    size_t length = MIN_OF(input->left, most);

    if (!parser->in_body) {
        length = MIN_OF(length, LARGEST_HEAD - parser->head_bytes);
        parser->head_bytes += length;
    }
    parser->body = body;

    llhttp_errno_t outcome = llhttp_execute(&parser->library, start, length);

    if (outcome == HPE_PAUSED) {
        cursor_bytes(input, (size_t)(llhttp_get_error_pos(&parser->library) - start));
        llhttp_resume(&parser->library);
        parser->head_bytes = 0;
        return parser->news;
    }
    cursor_bytes(input, length);
    if (outcome == HPE_OK && parser->head_bytes == LARGEST_HEAD)
        refuse(parser, parser->mark ? 431 : 414, TOO_LARGE);
    else if (outcome == HPE_INVALID_URL || outcome == HPE_INVALID_CONSTANT)
        refuse(parser, 400, "the request line is malformed; percent-encode the URL");
    else if (outcome != HPE_OK && !parser->refusal)
        refuse(parser, 400, llhttp_get_error_reason(&parser->library));
    return parser->refusal ? PARSED_NONSENSE : PARSED_SOME;
}

const char *parser_target(const struct parser *parser)
{
    return buffer_text(&parser->head);
}

const char *parser_header(const struct parser *parser, const char *name)
{
    return find(parser, name, &(unsigned){0});
}
