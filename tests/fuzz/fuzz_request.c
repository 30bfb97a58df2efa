/* What a client controls: framing, the target, conditions, ranges, credentials and JSON. */
#include "common/base/escape.h"
#include "common/base/path.h"
#include "frontend/auth/tokens.h"
#include "frontend/http/address.h"
#include "frontend/http/conditions.h"
#include "frontend/http/json.h"
#include "frontend/http/parser.h"
#include "tests/fuzz/fuzz.h"

static void try_target(const char *text)
{
    struct request request = {.method = "GET"};
    struct buffer value = {0};
    struct error error;
    uint64_t count = 0;

    request_set_target(&request, text);
    if (!request.reply.status && path_check(request.path + 1, &error) == 0) {
        char *framed = xasprintf("%s/", request.path);

        require(!strstr(framed, "/../") && !strstr(framed, "//") &&
                !path_within(request.path + 1, PRIVATE_FOLDER));
        free(framed);
    }
    request_query(&request, "prefix", &value, &error);
    request_query_count(&request, "limit", &count, &error);
    buffer_truncate(&value, 0);
    buffer_add_text(&request.body, text);

    json_t *body = request_json(&request, (const char *[]){"path", "encoded_path", NULL}, &error);

    if (body)
        json_get_path(body, &value, &error);
    json_decref(body);
    buffer_free(&value);
    request_clear(&request);
}

/* Describes the requests in the bytes, as found when they arrive in pieces of `most`. */
static void describe_requests(const uint8_t *data, size_t size, size_t most, struct buffer *out)
{
    struct cursor input = {data, size, false};
    struct buffer body = {0};
    struct parser parser;

    parser_init(&parser);
    for (enum parsed parsed = PARSED_SOME; input.left && parsed != PARSED_NONSENSE;) {
        parsed = parser_feed(&parser, &input, most, &body);
        if (parsed != PARSED_REQUEST)
            continue;

        const char *host = parser_header(&parser, "Host");

        require(parser.chunked || body.length == parser.length);
        require(!host || !strpbrk(host, "\r\n"));
        buffer_printf(out, "%s %s %s ", parser.method, parser_target(&parser), host ? host : "-");
        buffer_add(out, body.data, body.length);
        buffer_truncate(&body, 0);
        if (!parser.keep_alive)
            break;
    }
    parser_free(&parser);
    buffer_free(&body);
}

static void try_framing(const uint8_t *data, size_t size)
{
    struct buffer whole = {0}, cut_up = {0};

    describe_requests(data, size, SIZE_MAX, &whole);
    describe_requests(data, size, 1 + size % 5, &cut_up);
    require(whole.length == cut_up.length &&
            memcmp(buffer_text(&whole), buffer_text(&cut_up), whole.length) == 0);
    buffer_free(&whole);
    buffer_free(&cut_up);
}

static void try_conditions(const char *text, uint64_t size)
{
    struct inode file = {.version.size = size, .mtime = 1000000000000000000};
    struct span span;

    conditions_judge(&(struct conditions){.if_match = text, .if_modified_since = text}, &file,
                     true);
    conditions_judge(&(struct conditions){.if_none_match = text}, &file, false);
    if (conditions_range(&(struct conditions){.range = text}, &file, &span) == 206)
        require(span.length > 0 && span.start < size && span.length <= size - span.start);
}

static void try_credentials(const uint8_t *data, size_t size, const char *text)
{
    struct text_reader *reader = text_reader_from_memory(data, size);
    struct error error;
    struct tokens *tokens = tokens_read(reader, "input", &error);

    if (tokens) {
        const char *last_line = strrchr(text, '#');

        require(tokens_judge(tokens, "Bearer ") == ROLE_ANYONE);
        tokens_judge(tokens, last_line ? last_line + 1 : text);
    }
    tokens_free(tokens);
    text_reader_close(reader);
}

static void try_escapes(const char *text)
{
    struct buffer out = {0};

    escape_url(&out, text, true);

    char *decoded = buffer_take(&out);

    require(unescape_url(decoded) && strcmp(decoded, text) == 0);
    escape_terminal(&out, text);
    require(utf8_valid(buffer_text(&out)) && !strpbrk(buffer_text(&out), "\n\r\x1b"));
    buffer_truncate(&out, 0);
    escape_markup(&out, text);
    require(utf8_valid(buffer_text(&out)) && !strpbrk(buffer_text(&out), "<>\"'"));
    json_decref(json_for_path(text));
    buffer_free(&out);
    free(decoded);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = input_text(data, size);
    struct address address;
    struct error error;

    try_framing(data, size);
    try_target(text);
    try_conditions(text, size * 7 % 100);
    try_credentials(data, size, text);
    try_escapes(text);
    host_is_loopback(text);
    address_parse(text, &address, &error); /* numeric only: it looks nothing up */
    free(text);
    return 0;
}
