/* Takes a request to its handler, and does what that asks for, until there is a reply. */
#include <stdlib.h>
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
    if (!request->reply.status)
        setup->handle(setup->context, request);
    if (request->next.collected && parser->length > request->next.most)
        refuse_large_body(request);
}

static void invite_body(struct connection *connection)
{
    const char *expectation = parser_header(&connection->parser, "Expect");

    gate_await(connection->visitor);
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
    if (exchange->begun) {
        gate_progress(connection->visitor, exchange->piece.length - before);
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
