/* A reply on its way out: its head, then its body piece by piece. */
#include <string.h>

#include "common/base/memory.h"
#include "common/base/timer.h"
#include "frontend/http/state.h"

static const char *phrase_of(unsigned status)
{
    static const struct {
        unsigned status;
        const char *phrase;
    } phrases[] = {
        {200, "OK"},
        {201, "Created"},
        {202, "Accepted"},
        {204, "No Content"},
        {206, "Partial Content"},
        {207, "Multi-Status"},
        {304, "Not Modified"},
        {307, "Temporary Redirect"},
        {400, "Bad Request"},
        {401, "Unauthorized"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {405, "Method Not Allowed"},
        {409, "Conflict"},
        {411, "Length Required"},
        {412, "Precondition Failed"},
        {413, "Content Too Large"},
        {414, "URI Too Long"},
        {415, "Unsupported Media Type"},
        {416, "Range Not Satisfiable"},
        {421, "Misdirected Request"},
        {423, "Locked"},
        {431, "Request Header Fields Too Large"},
        {500, "Internal Server Error"},
        {501, "Not Implemented"},
        {502, "Bad Gateway"},
        {503, "Service Unavailable"},
        {507, "Insufficient Storage"},
    };

    for (size_t i = 0; i < COUNT_OF(phrases); i++) {
        if (phrases[i].status == status)
            return phrases[i].phrase;
    }
    return "";
}

static const char *date_now(struct http_loop *loop)
{
    time_t now = time(NULL);

    if (now != loop->dated)
        loop->date = http_date(now * NANOS_PER_SECOND);
    loop->dated = now;
    return loop->date.text;
}

static void write_head(struct connection *connection)
{
    const struct exchange *exchange = &connection->exchange;
    const struct request *request = &exchange->request;
    struct buffer *out = &connection->out;

    buffer_add_text(out, "HTTP/1.1 ");
    buffer_add_decimal(out, request->reply.status);
    buffer_add_char(out, ' ');
    buffer_add_text(out, phrase_of(request->reply.status));
    buffer_add_text(out, "\r\nDate: ");
    buffer_add_text(out, date_now(connection->loop));
    buffer_add_text(out, "\r\nX-Content-Type-Options: nosniff\r\n");
    buffer_add(out, request->reply.headers.data, request->reply.headers.length);
    if (exchange->last)
        buffer_add_text(out, "Connection: close\r\n");
    else if (connection->parser.is_http_1_0)
        buffer_add_text(out, "Connection: keep-alive\r\n");
    if (exchange->chunked) {
        buffer_add_text(out, "Transfer-Encoding: chunked\r\n");
    } else if (request->reply.length != LENGTH_UNKNOWN && request->reply.status != 204) {
        buffer_add_text(out, "Content-Length: ");
        buffer_add_decimal(out, request->reply.length);
        buffer_add_text(out, "\r\n");
    }
    buffer_add_text(out, "\r\n");
}

/* `reply.body` is the next piece. If the length is unknown, an empty one is the end. */
static void frame_piece(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    uint64_t total = exchange->request.reply.length;
    size_t length = exchange->request.reply.body.length;

    if (exchange->chunked)
        buffer_printf(&connection->out, "%s%zx\r\n%s", exchange->given ? "\r\n" : "", length,
                      length ? "" : "\r\n");
    exchange->body_sent = 0;
    exchange->given += length;
    exchange->all_given = total == LENGTH_UNKNOWN ? !length : exchange->given == total;
}

void reply_begin(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    struct request *request = &exchange->request;
    bool open_ended = request->reply.length == LENGTH_UNKNOWN;
    unsigned status = request->reply.status;

    exchange->replying = true;
    exchange->chunked = open_ended && !connection->parser.is_http_1_0;
    exchange->last = !exchange->body_ended || !connection->parser.keep_alive ||
                     (open_ended && !exchange->chunked) || connection->loop->http->draining;
    connection->loop->replies[status / 100]++;
    deadline_stop(connection->deadline);
    write_head(connection);
    if (status == 204 || status == 304 || (exchange->begun && request_is(request, "HEAD"))) {
        buffer_truncate(&request->reply.body, 0);
        exchange->all_given = true;
    } else {
        frame_piece(connection);
    }
}

static struct iovec unsent_out(const struct connection *connection)
{
    return (struct iovec){(char *)buffer_text(&connection->out) + connection->out_sent,
                          connection->out.length - connection->out_sent};
}

/* Takes account of a try at sending `out` and then some body, and says how much body went. */
static enum progress account(struct connection *connection, ssize_t sent, size_t *went)
{
    size_t ahead = unsent_out(connection).iov_len;

    *went = 0;
    if (sent == WIRE_WAIT && !connection->is_stalled) {
        connection->stalled_since = clock_steady();
        timer_arm(connection->stalled, connection->loop->http->idle_timeout);
    } else if (sent != WIRE_WAIT && connection->is_stalled) {
        event_del(connection->stalled);
    }
    connection->is_stalled = sent == WIRE_WAIT;
    if (sent <= 0)
        return sent == WIRE_WAIT ? WAIT : HANG_UP;
    if ((size_t)sent < ahead) {
        connection->out_sent += (size_t)sent;
    } else {
        *went = (size_t)sent - ahead;
        connection->out_sent = 0;
        buffer_truncate(&connection->out, 0);
    }
    return GO_ON;
}

static enum progress transmit(struct connection *connection, const char *body, size_t length,
                              size_t *went)
{
    struct iovec parts[] = {unsent_out(connection), {(char *)body, length}};

    return account(connection, wire_send(&connection->wire, parts), went);
}

static enum progress transmit_file(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    uint64_t left = exchange->request.reply.length - exchange->given;
    size_t went;
    enum progress progress = account(connection,
                                     wire_send_file(&connection->wire, unsent_out(connection),
                                                    exchange->file, exchange->file_at, left),
                                     &went);

    exchange->file_at += went;
    exchange->given += went;
    exchange->all_given = went == left;
    return progress;
}

static bool borrow_file(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    const struct body_source *source = exchange->request.reply.source;

    if (!exchange->lent && source->lend && !connection->wire.session) {
        exchange->file = source->lend(&exchange->request, exchange->given, &exchange->file_at);
        exchange->lent = exchange->file >= 0;
    }
    return exchange->lent;
}

static void fetch_piece(struct request *request)
{
    struct exchange *exchange = &connection_of(request)->exchange;
    const struct body_source *source = request->reply.source;
    uint64_t left = request->reply.length - exchange->given;
    size_t length = MIN_OF(left, BODY_PIECE);

    exchange->fetched = true;
    exchange->source_failed =
        (source->more ? source->more(request)
                      : source->give(request, buffer_extend(&request->reply.body, length), length,
                                     exchange->given, length == left)) < 0;
}

/* What is in memory goes straight out, and the connection keeps only what the socket leaves. */
static enum progress next_piece(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    struct request *request = &exchange->request;
    const struct body_source *source = request->reply.source;
    char *piece = connection->loop->outgoing;
    uint64_t left = request->reply.length - exchange->given;
    size_t length = MIN_OF(left, BODY_PIECE), went;
    int given = source->give_now
                    ? source->give_now(request, piece, length, exchange->given, length == left)
                    : 0;

    buffer_truncate(&request->reply.body, 0);
    exchange->body_sent = 0;
    if (given <= 0)
        return given ? HANG_UP
                     : http_loop_send_away(connection, source->pool(request), fetch_piece);
    exchange->given += length;
    exchange->all_given = length == left;

    enum progress progress = transmit(connection, piece, length, &went);

    buffer_add(&request->reply.body, piece + went, length - went);
    return progress;
}

enum progress reply_send(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;
    const struct buffer *body = &exchange->request.reply.body;

    if (exchange->source_failed)
        return HANG_UP;
    if (exchange->fetched)
        frame_piece(connection);
    exchange->fetched = false;

    size_t left = exchange->replying ? body->length - exchange->body_sent : 0, went;

    if (!left && exchange->replying && !exchange->all_given) {
        if (!exchange->request.reply.source)
            return HANG_UP;
        return borrow_file(connection) ? transmit_file(connection) : next_piece(connection);
    }
    if (!left && !connection->out.length)
        return FINISHED;

    enum progress progress =
        transmit(connection, buffer_text(body) + exchange->body_sent, left, &went);

    exchange->body_sent += went;
    return progress;
}
