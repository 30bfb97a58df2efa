#include "frontend/http/wire.h"

#include <errno.h>
#include <event2/event.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/sendfile.h>
#include <sys/socket.h>

#include "common/base/log.h"

bool wire_open(struct wire *wire, int socket, const struct tls *tls)
{
    *wire = (struct wire){.socket = socket, .readable = true};
    if (!tls)
        return true;
    wire->session = tls_begin(tls, socket);
    return wire->session != NULL;
}

int wire_close(struct wire *wire, bool in_order)
{
    if (wire->session && in_order && SSL_shutdown(wire->session) < 0)
        ERR_clear_error(); /* not worth waiting for */
    SSL_free(wire->session);
    return wire->socket;
}

void wire_notice(struct wire *wire, short what)
{
    /* TLS may have to write before it can read on. */
    wire->readable |= (what & (EV_READ | EV_CLOSED)) || wire->session;
    wire->closing |= (what & EV_CLOSED) != 0;
}

static ssize_t tls_outcome(const struct wire *wire, int succeeded, const size_t *length)
{
    if (succeeded)
        return (ssize_t)*length;

    int code = SSL_get_error(wire->session, 0);

    if (code == SSL_ERROR_WANT_READ || code == SSL_ERROR_WANT_WRITE)
        return WIRE_WAIT;

    const char *reason = tls_take_reason();

    if (code == SSL_ERROR_SSL)
        log_debug("tls: %s", reason);
    return WIRE_ENDED;
}

static ssize_t socket_outcome(ssize_t length)
{
    return length > 0 ? length : length < 0 && errno == EAGAIN ? WIRE_WAIT : WIRE_ENDED;
}

/* The handshake happens within the first reads. OpenSSL waits only once the socket is empty. */
static ssize_t receive_tls(struct wire *wire, void *data, size_t room)
{
    size_t length = 0;
    ssize_t got = tls_outcome(wire, SSL_read_ex(wire->session, data, room, &length), &length);

    wire->readable = got != WIRE_WAIT;
    return got;
}

ssize_t wire_receive(struct wire *wire, void *data, size_t room)
{
    if (!wire->readable)
        return WIRE_WAIT;
    if (wire->session)
        return receive_tls(wire, data, room);

    ssize_t got = socket_outcome(recv(wire->socket, data, room, 0));

    /* A short read has emptied the socket, but for the end of the stream. */
    wire->readable = got == (ssize_t)room || (got > 0 && wire->closing);
    return got;
}

ssize_t wire_send(struct wire *wire, struct iovec parts[2])
{
    struct iovec *first = parts[0].iov_len ? &parts[0] : &parts[1];
    size_t sent = 0;

    if (wire->session)
        return tls_outcome(
            wire, SSL_write_ex(wire->session, first->iov_base, first->iov_len, &sent), &sent);
    if (!parts[0].iov_len || !parts[1].iov_len)
        return socket_outcome(send(wire->socket, first->iov_base, first->iov_len, MSG_NOSIGNAL));
    return socket_outcome(
        sendmsg(wire->socket, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, MSG_NOSIGNAL));
}

ssize_t wire_send_file(struct wire *wire, struct iovec before, int file, uint64_t offset,
                       size_t length)
{
    if (before.iov_len)
        return socket_outcome(
            send(wire->socket, before.iov_base, before.iov_len, MSG_NOSIGNAL | MSG_MORE));
    return socket_outcome(sendfile(wire->socket, file, &(off_t){(off_t)offset}, length));
}
