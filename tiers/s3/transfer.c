#include "tiers/s3/transfer.h"

#include <curl/curl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"

#define MAX_IDLE 16
#define POLL_MILLISECONDS 100
#define STOP_GRACE_SECONDS 1.0
#define BUFFER_BYTES (128L << 10)

struct connection {
    CURLM *multi; /* which keeps it open */
    int socket;   /* the latest that libcurl has made, or -1 */
};

struct s3_pool {
    char *ca_file;
    double timeout;
    bool direct;
    struct tier *tier;
    struct mutex lock;
    struct connection *idle[MAX_IDLE];
    size_t idle_count;
};

struct s3_transfer {
    struct s3_pool *pool;
    struct connection *connection;
    CURL *easy;
    struct curl_slist *headers;
    struct s3_response *response;
    time_t answered_at;
    double last_progress;
    bool done, paused;
    CURLcode result;
    struct error fault; /* set by a callback that gives up */

    const struct spool *body;
    uint64_t body_length, sent;

    bool streaming;
    char *out;
    size_t wanted;
    struct buffer surplus; /* what libcurl delivered beyond `wanted` */
    size_t surplus_used;
};

struct s3_pool *s3_pool_new(const char *ca_file, double timeout, bool direct, struct tier *tier)
{
    struct s3_pool *pool = xcalloc(1, sizeof *pool);

    pool->ca_file = ca_file ? xstrdup(ca_file) : NULL;
    pool->timeout = timeout;
    pool->direct = direct;
    pool->tier = tier;
    mutex_init(&pool->lock, LOCK_LEAF);
    return pool;
}

static struct connection *connection_new(void)
{
    struct connection *connection = xmalloc(sizeof *connection);

    *connection = (struct connection){must(curl_multi_init()), -1};
    return connection;
}

static void connection_free(struct connection *connection)
{
    curl_multi_cleanup(connection->multi);
    free(connection);
}

static int on_socket_made(void *context, curl_socket_t socket, curlsocktype unused_purpose)
{
    (void)unused_purpose;
    ((struct connection *)context)->socket = socket;
    return CURL_SOCKOPT_OK;
}

static int close_socket(void *context, curl_socket_t socket)
{
    struct connection *connection = context;

    if (connection->socket == socket)
        connection->socket = -1;
    return close(socket) < 0;
}

/*
 * Ceph, as it is shipped, holds a short body back until its headers are acknowledged, and Linux
 * would wait 40 ms to do so. A failure here costs only that time.
 */
static void acknowledge_now(const struct connection *connection)
{
    if (connection->socket >= 0)
        setsockopt(connection->socket, IPPROTO_TCP, TCP_QUICKACK, &(int){1}, sizeof(int));
}

void s3_pool_free(struct s3_pool *pool)
{
    if (!pool)
        return;
    for (size_t i = 0; i < pool->idle_count; i++)
        connection_free(pool->idle[i]);
    mutex_destroy(&pool->lock);
    free(pool->ca_file);
    free(pool);
}

static struct connection *pool_take(struct s3_pool *pool)
{
    mutex_lock(&pool->lock);
    struct connection *connection = pool->idle_count ? pool->idle[--pool->idle_count] : NULL;

    mutex_unlock(&pool->lock);
    return connection ? connection : connection_new();
}

static void pool_return(struct s3_pool *pool, struct connection *connection)
{
    mutex_lock(&pool->lock);
    bool kept = pool->idle_count < MAX_IDLE;

    if (kept)
        pool->idle[pool->idle_count++] = connection;
    mutex_unlock(&pool->lock);
    if (!kept)
        connection_free(connection);
}

static size_t on_header(char *line, size_t size, size_t count, void *context)
{
    struct s3_transfer *transfer = context;

    transfer->last_progress = clock_steady();
    transfer->answered_at = time(NULL);
    if (*line == '\r') /* the end of the headers */
        acknowledge_now(transfer->connection);
    s3_response_add_line(transfer->response, line, size * count);
    return size * count;
}

static size_t deliver(struct s3_transfer *transfer, const char *data, size_t length)
{
    length = MIN_OF(length, transfer->wanted);
    memcpy(transfer->out, data, length);
    transfer->out += length;
    transfer->wanted -= length;
    return length;
}

static size_t on_receive(char *data, size_t size, size_t count, void *context)
{
    struct s3_transfer *transfer = context;
    size_t length = size * count;

    transfer->last_progress = clock_steady();
    if (!transfer->streaming || transfer->response->status / 100 != 2) {
        if (transfer->response->body.length + length > S3_MAX_BODY) {
            error_set(&transfer->fault, ERROR_IO, "the answer is over %d bytes", S3_MAX_BODY);
            return 0;
        }
        buffer_add(&transfer->response->body, data, length);
        return length;
    }
    if (transfer->wanted == 0) {
        transfer->paused = true;
        return CURL_WRITEFUNC_PAUSE;
    }
    size_t used = deliver(transfer, data, length);

    buffer_truncate(&transfer->surplus, 0);
    buffer_add(&transfer->surplus, data + used, length - used);
    transfer->surplus_used = 0;
    return length;
}

static size_t on_send(char *data, size_t size, size_t count, void *context)
{
    struct s3_transfer *transfer = context;
    size_t length = MIN_OF(size * count, transfer->body_length - transfer->sent);

    transfer->last_progress = clock_steady();
    if (length > 0 &&
        spool_read(transfer->body, data, length, transfer->sent, &transfer->fault) < 0)
        return CURL_READFUNC_ABORT;
    transfer->sent += length;
    return length;
}

/* libcurl rewinds when a kept connection turns out to have been closed. */
static int on_seek(void *context, curl_off_t offset, int origin)
{
    if (origin != SEEK_SET)
        return CURL_SEEKFUNC_CANTSEEK;
    ((struct s3_transfer *)context)->sent = (uint64_t)offset;
    return CURL_SEEKFUNC_OK;
}

#define SET(option, value)                                                                \
    do {                                                                                  \
        if (transfer->result == CURLE_OK)                                                 \
            transfer->result = curl_easy_setopt(transfer->easy, CURLOPT_##option, value); \
    } while (0)

static void set_connection_options(struct s3_transfer *transfer)
{
    SET(NOSIGNAL, 1L);
    SET(TCP_KEEPALIVE, 1L);
    SET(SOCKOPTFUNCTION, on_socket_made);
    SET(SOCKOPTDATA, transfer->connection);
    SET(CLOSESOCKETFUNCTION, close_socket);
    SET(CLOSESOCKETDATA, transfer->connection);
    SET(BUFFERSIZE, BUFFER_BYTES);
    /* A paused HTTP/2 stream goes on filling memory. */
    SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    SET(SUPPRESS_CONNECT_HEADERS, 1L);
    if (transfer->pool->direct)
        SET(NOPROXY, "*");
    if (transfer->pool->ca_file) {
        SET(CAINFO, transfer->pool->ca_file);
        SET(CAPATH, NULL);
    }
}

static void set_request_options(struct s3_transfer *transfer, const char *method, const char *url)
{
    SET(URL, url);
    SET(PATH_AS_IS, 1L);
    SET(USERAGENT, PACKAGE_NAME "/" PACKAGE_VERSION);
    SET(HTTPHEADER, transfer->headers);
    SET(HEADERFUNCTION, on_header);
    SET(HEADERDATA, transfer);
    SET(WRITEFUNCTION, on_receive);
    SET(WRITEDATA, transfer);
    SET(CUSTOMREQUEST, method);
    SET(NOBODY, (long)(strcmp(method, "HEAD") == 0));
    /* Even without a body these two need a Content-Length. */
    if (strcmp(method, "PUT") != 0 && strcmp(method, "POST") != 0)
        return;
    SET(UPLOAD, 1L);
    if (transfer->body_length > (uint64_t)BUFFER_BYTES)
        SET(UPLOAD_BUFFERSIZE, 2 * BUFFER_BYTES);
    SET(INFILESIZE_LARGE, (curl_off_t)transfer->body_length);
    SET(READFUNCTION, on_send);
    SET(READDATA, transfer);
    SET(SEEKFUNCTION, on_seek);
    SET(SEEKDATA, transfer);
}

struct s3_transfer *s3_transfer_begin(struct s3_pool *pool, const char *method, const char *url,
                                      const struct s3_fields *headers, const struct spool *body,
                                      struct s3_response *response)
{
    struct s3_transfer *transfer = xcalloc(1, sizeof *transfer);

    s3_response_free(response);
    transfer->pool = pool;
    transfer->connection = pool_take(pool);
    transfer->easy = must(curl_easy_init());
    transfer->response = response;
    transfer->body = body;
    transfer->body_length = body ? spool_length(body) : 0;
    transfer->headers = must(curl_slist_append(NULL, "Expect:")); /* saves a round trip */
    for (size_t i = 0; i < headers->count; i++) {
        char *line = xasprintf("%s: %s", headers->items[i].name, headers->items[i].value);

        transfer->headers = must(curl_slist_append(transfer->headers, line));
        free(line);
    }
    set_connection_options(transfer);
    set_request_options(transfer, method, url);
    if (transfer->result == CURLE_OK &&
        curl_multi_add_handle(transfer->connection->multi, transfer->easy) != CURLM_OK)
        transfer->result = CURLE_FAILED_INIT;
    transfer->done = transfer->result != CURLE_OK;
    return transfer;
}

void s3_transfer_end(struct s3_transfer *transfer)
{
    if (!transfer)
        return;
    curl_multi_remove_handle(transfer->connection->multi, transfer->easy);
    curl_easy_cleanup(transfer->easy);
    pool_return(transfer->pool, transfer->connection);
    curl_slist_free_all(transfer->headers);
    buffer_free(&transfer->surplus);
    free(transfer);
}

static int outcome(const struct s3_transfer *transfer, struct error *error)
{
    if (transfer->fault.code != ERROR_NONE) {
        *error = transfer->fault;
        return -1;
    }
    switch (transfer->result) {
    case CURLE_OK:
        return 0;
    case CURLE_PEER_FAILED_VERIFICATION:
        return error_set(error, ERROR_OFFLINE,
                         "the server's certificate is not trusted, or is for another name; check "
                         "endpoint, or name its authority in ca_file");
    case CURLE_SSL_CACERT_BADFILE:
        return error_set(error, ERROR_OFFLINE, "no certificate can be read; check ca_file");
    default:
        return error_set(error, ERROR_BUSY, "%s", curl_easy_strerror(transfer->result));
    }
}

static bool satisfied(const struct s3_transfer *transfer)
{
    return transfer->streaming && transfer->wanted == 0;
}

static int pump(struct s3_transfer *transfer, struct error *error)
{
    struct tier *tier = transfer->pool->tier;
    double began = transfer->last_progress = clock_steady();
    SCOPED_WAIT wait = {&tier->vitals, tier->name, .writes = false};

    while (!transfer->done && !satisfied(transfer)) {
        int count = 0;

        if (curl_multi_perform(transfer->connection->multi, &count) != CURLM_OK)
            return error_set(error, ERROR_BUSY, "libcurl cannot drive the connection");
        const CURLMsg *message = curl_multi_info_read(transfer->connection->multi, &count);

        if (message && message->msg == CURLMSG_DONE) {
            transfer->done = true;
            transfer->result = message->data.result;
        }
        if (transfer->done || satisfied(transfer))
            break;
        if (clock_steady() - transfer->last_progress > transfer->pool->timeout)
            return error_set(error, ERROR_BUSY, "no progress for %g s", transfer->pool->timeout);
        if (tier->vitals.stopping && clock_steady() - began > STOP_GRACE_SECONDS)
            return error_set(error, ERROR_BUSY, "tierd is stopping");
        wait.since = transfer->last_progress;
        if (wait_go_on(&wait, error) < 0)
            return -1;
        if (curl_multi_poll(transfer->connection->multi, NULL, 0, POLL_MILLISECONDS, NULL) !=
            CURLM_OK)
            return error_set(error, ERROR_BUSY, "libcurl cannot wait for the connection");
    }
    return satisfied(transfer) ? 0 : outcome(transfer, error);
}

int s3_transfer_run(struct s3_transfer *transfer, struct error *error)
{
    return pump(transfer, error);
}

int s3_transfer_read(struct s3_transfer *transfer, void *data, size_t length, size_t *got,
                     struct error *error)
{
    transfer->streaming = true;
    transfer->out = data;
    transfer->wanted = length;
    transfer->surplus_used +=
        deliver(transfer, buffer_text(&transfer->surplus) + transfer->surplus_used,
                transfer->surplus.length - transfer->surplus_used);
    if (transfer->paused && transfer->wanted > 0 && !transfer->done) {
        transfer->paused = false;
        transfer->result = curl_easy_pause(transfer->easy, CURLPAUSE_CONT);
        transfer->done = transfer->result != CURLE_OK;
    }
    int result = pump(transfer, error);

    *got = length - transfer->wanted;
    transfer->wanted = 0;
    return result;
}

bool s3_transfer_skew(const struct s3_transfer *transfer, int64_t *skew)
{
    time_t date = curl_getdate(s3_response_header(transfer->response, S3_DATE), NULL);

    *skew = date - transfer->answered_at;
    return date > 0;
}
