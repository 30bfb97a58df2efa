/* Requests, from the bytes of one connection. llhttp does the parsing; this sets the limits. */
#pragma once

#include <llhttp.h>

#include "common/base/buffer.h"

/* Of a request's line and headers together. */
#define LARGEST_HEAD (32 << 10)
#define MOST_HEADERS 100

enum parsed {
    PARSED_SOME,    /* nothing to act on yet */
    PARSED_HEAD,    /* of a request whose body is still to come */
    PARSED_REQUEST, /* all of it; if it has no body, there was no PARSED_HEAD */
    PARSED_NONSENSE,
};

struct parser {
    llhttp_t library;

    /* From the head, until the next request begins. */
    const char *method;
    uint64_t length; /* of the body, unless it is chunked */
    bool has_length, chunked, keep_alive, is_http_1_0;

    /* Why it is nonsense. */
    unsigned refusal;
    const char *reason;

    /* The target, then each header's name and value, each with its NUL. */
    struct buffer head;
    struct {
        uint16_t at, length;
    } names[MOST_HEADERS];
    unsigned name_count;
    size_t mark, head_bytes;
    bool in_body;
    enum parsed news;
    struct buffer *body;
};

void parser_init(struct parser *parser);
void parser_free(struct parser *parser);
/*
 * Takes up to `most` bytes from `input`, and stops after a head or a request. It appends the body
 * to `body`. After PARSED_NONSENSE, call it no more.
 */
enum parsed parser_feed(struct parser *parser, struct cursor *input, size_t most,
                        struct buffer *body);

const char *parser_target(const struct parser *parser);
/* The value of that header, or NULL. The lines of a list have been joined. */
const char *parser_header(const struct parser *parser, const char *name);
