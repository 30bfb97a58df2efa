/* Takes a request to its handler, and does what that asks for, until there is a reply. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/text/units.h"
#include "frontend/http/state.h"

/* A body that its handler has no use for is read and dropped for this long. */
#define DISCARD_SECONDS 10.0

const char *request_header(const struct request *request, const char *name)
{
    return parser_header(&connection_of(request)->parser, name);
}

static void refuse_large_body(struct request *request)
{
    reply_problem(request, 413, "too_large", "the body may be at most %s",
                  units_size((double)request->next.most).text);
}

static void refuse_other_length(struct request *request)
{
    reply_problem(request, 400, "bad_request",
                  "the body is not as long as X-Expected-Entity-Length says, so nothing was "
                  "stored; check any proxy in between");
}

/* macOS sends chunks and this header. A proxy that drops the chunks must not empty the file. */
static void heed_expected_length(struct request *request)
{
    const char *text = request_header(request, "X-Expected-Entity-Length");

    if (!text)
        return;

    size_t digits = strspn(text, "0123456789");
    uint64_t expected = strtoull(text, NULL, 10);

    if (!digits || digits > 18 || text[digits])
        reply_problem(request, 400, "bad_request", "X-Expected-Entity-Length takes a byte count");
    else if (request->body_length == LENGTH_UNKNOWN)
        request->body_length = expected;
    else if (request->body_length != expected)
        refuse_other_length(request);
}

/* A request is handled as soon as its head is here, so that it can be refused before its body. */
static void begin(struct connection *connection)
{
    const struct http_setup *setup = &connection->loop->http->setup;
    const struct parser *parser = &connection->parser;
    struct request *request = &connection->exchange.request;

    connection->exchange.begun = true;
    connection->loop->requests++;
    request->method = parser->method;
    request->arrived = clock_steady();
    request->body_length = parser->chunked ? LENGTH_UNKNOWN : parser->length;
    request->has_length = parser->chunked || parser->has_length;
    request_set_target(request, parser_target(parser));
    if (!request->reply.status && request_is(request, "PUT"))
        heed_expected_length(request);
    if (!request->reply.status)
        setup->handle(setup->context, request);
    if (request->next.collected && parser->length > request->next.most)
        refuse_large_body(request);
}

static void invite_body(struct connection *connection)
{
    const char *expectation = parser_header(&connection->parser, "Expect");

    deadline_start(connection->deadline);
    if (!connection->exchange.request.reply.status && !connection->parser.is_http_1_0 &&
        expectation && strcasecmp(expectation, "100-continue") == 0)
        buffer_add_text(&connection->out, "HTTP/1.1 100 Continue\r\n\r\n");
}

static void feed_sink(struct request *request)
{
    struct exchange *exchange = &connection_of(request)->exchange;

    request->next.sink->take(request, exchange->piece.data, exchange->piece.length,
                             exchange->body_ended);
    buffer_truncate(&exchange->piece, 0);
}

static enum progress take_piece(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    struct request *request = &exchange->request;
    struct buffer *piece = &exchange->piece;

    if (request->body_length != LENGTH_UNKNOWN &&
        (exchange->body_ended ? exchange->received != request->body_length
                              : exchange->received > request->body_length)) {
        refuse_other_length(request);
        return GO_ON;
    }
    if (request->next.sink) {
        if (piece->length < BODY_PIECE || exchange->body_ended)
            return GO_ON;
        return http_loop_send_away(connection, request->next.sink->pool(request, false), feed_sink);
    }
    if (request->next.collected) {
        buffer_add(&request->body, piece->data, piece->length);
        if (request->body.length > request->next.most)
            refuse_large_body(request);
    } else if (exchange->discard_until == 0) {
        exchange->discard_until = clock_steady() + DISCARD_SECONDS;
    } else if (clock_steady() > exchange->discard_until) {
        return HANG_UP;
    }
    buffer_truncate(piece, 0);
    return GO_ON;
}

enum progress exchange_parse(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    struct parser *parser = &connection->parser;
    size_t before = exchange->piece.length;
    enum parsed parsed =
        parser_feed(parser, &connection->input, BODY_PIECE - before, &exchange->piece);

    if (parsed == PARSED_NONSENSE) {
        reply_problem(&exchange->request, parser->refusal,
                      parser->refusal == 400 ? "bad_request" : "too_large",
                      "this is not a request that tierd can read: %s", parser->reason);
        return GO_ON;
    }
    exchange->body_ended = parsed == PARSED_REQUEST;
    exchange->received += exchange->piece.length - before;
    if (exchange->begun) {
        deadline_progress(connection->deadline, exchange->piece.length - before);
        return take_piece(connection);
    }
    if (parsed != PARSED_SOME)
        begin(connection);
    if (parsed == PARSED_HEAD)
        invite_body(connection);
    return GO_ON;
}

enum progress exchange_conclude(struct connection *connection)
{
    struct request *request = &connection->exchange.request;
    request_step *collected = request->next.collected, *step = request->next.step;

    if (collected) {
        request->next.collected = NULL;
        collected(request);
        return GO_ON;
    }
    request->next.step = NULL;
    if (step)
        return http_loop_send_away(connection, request->next.pool, step);
    if (!request->next.sink)
        abort(); /* a handler that did none of its three things */
    return http_loop_send_away(connection, request->next.sink->pool(request, true), feed_sink);
}

void exchange_end(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;

    connection->loop->requests -= exchange->begun;
    request_clear(&exchange->request);
    buffer_free(&exchange->piece);
    *exchange = (struct exchange){0};
}
