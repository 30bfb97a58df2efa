#include "tiers/remote/peer.h"

#include <curl/curl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/url.h"
#include "tiers/remote/wire.h"

#define IDLE_CONNECTIONS 32
#define SEEMS_DOWN_SECONDS 1.0
#define RELAY_PATIENCE 4

struct peer {
    char *tier, *label, *url, *ca_file;
    struct call_signer *signer;
    double timeout;
    _Atomic double down_until;

    struct mutex mutex;
    CURL *idle[IDLE_CONNECTIONS];
    size_t idle_count;
};

struct transfer {
    const char *method, *path, *query;
    const struct buffer *headers, *body;
    const struct call *call; /* or NULL */
    double patience;

    struct buffer reply_headers, reply;
    long status;
};

int peer_check_url(const char *key, const char *url, struct error *error)
{
    size_t scheme = url ? url_scheme_length(url) : 0;
    size_t authority = scheme ? strcspn(url + scheme, "/?#@ ") : 0;

    if (!authority || (url[scheme + authority] && strcmp(url + scheme + authority, "/") != 0))
        return error_set(error, ERROR_INVALID, "set %s to a URL such as http://host:7070", key);
    return 0;
}

struct peer *peer_new(const char *tier, const char *url, const struct peer_setup *setup)
{
    struct peer *peer = xcalloc(1, sizeof(*peer));
    size_t length = strlen(url);

    peer->tier = xstrdup(tier);
    peer->label = *tier ? xasprintf("the node of tier %s", tier) : xstrdup("the controller");
    peer->url = xstrndup(url, length - (url[length - 1] == '/'));
    peer->signer = setup->signer;
    peer->ca_file = setup->ca_file ? xstrdup(setup->ca_file) : NULL;
    peer->timeout = setup->timeout;
    mutex_init(&peer->mutex, LOCK_LEAF);
    return peer;
}

void peer_free(struct peer *peer)
{
    if (!peer)
        return;
    while (peer->idle_count)
        curl_easy_cleanup(peer->idle[--peer->idle_count]);
    mutex_destroy(&peer->mutex);
    free(peer->label);
    free(peer->url);
    free(peer->tier);
    free(peer->ca_file);
    free(peer);
}

static CURL *borrow(struct peer *peer)
{
    mutex_lock(&peer->mutex);
    CURL *curl = peer->idle_count ? peer->idle[--peer->idle_count] : NULL;
    mutex_unlock(&peer->mutex);
    return curl ? curl : must(curl_easy_init());
}

static void give_back(struct peer *peer, CURL *curl)
{
    curl_easy_reset(curl);
    mutex_lock(&peer->mutex);
    bool kept = peer->idle_count < IDLE_CONNECTIONS;
    if (kept)
        peer->idle[peer->idle_count++] = curl;
    mutex_unlock(&peer->mutex);
    if (!kept)
        curl_easy_cleanup(curl);
}

static size_t take_body(char *data, size_t unit, size_t count, void *context)
{
    struct buffer *reply = context;

    buffer_add(reply, data, unit * count);
    return reply->length > 4 * CALL_MOST_BYTES ? 0 : unit * count;
}

static size_t take_header(char *line, size_t unit, size_t count, void *context)
{
    char *copy = xstrndup(line, unit * count), *colon = strchr(copy, ':');

    copy[strcspn(copy, "\r\n")] = '\0';
    if (colon) {
        *colon++ = '\0';
        buffer_add_string(context, copy);
        buffer_add_string(context, colon + strspn(colon, " "));
    }
    free(copy);
    return unit * count;
}

static int ask_to_go_on(void *context, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d)
{
    const struct call *call = context;

    (void)a, (void)b, (void)c, (void)d;
    return call && call->abandon && call->abandon(call->context);
}

static struct curl_slist *make_headers(const struct peer *peer, const struct transfer *transfer)
{
    struct signed_head head = {peer->tier, transfer->method, transfer->path, transfer->query,
                               transfer->headers};
    struct cursor headers = cursor_over(transfer->headers);
    struct buffer signature = {0};

    buffer_add_text(&signature, SIGNATURE_HEADER ": ");
    signature_make(peer->signer, &head, transfer->body, (int64_t)clock_wall(), &signature);

    struct curl_slist *list = must(curl_slist_append(NULL, signature.data));

    buffer_free(&signature);
    list = must(curl_slist_append(list, "Expect:"));
    while (headers.left) {
        const char *name = cursor_string(&headers), *value = cursor_string(&headers);
        char *line = xasprintf(*value ? "%s: %s" : "%s;%s", name, value); /* libcurl's "empty" */

        list = must(curl_slist_append(list, line));
        free(line);
    }
    return list;
}

static char *make_url(const struct peer *peer, const struct transfer *transfer)
{
    struct buffer url = {0};

    buffer_add_text(&url, peer->url);
    escape_url(&url, transfer->path, true);
    buffer_printf(&url, "%s%s", *transfer->query ? "?" : "", transfer->query);
    return url.data;
}

static CURLcode perform(struct peer *peer, CURL *curl, struct transfer *transfer)
{
    char *url = make_url(peer, transfer);
    struct curl_slist *headers = make_headers(peer, transfer);
    long milliseconds = (long)(1000 * peer->timeout);
    bool post = strcmp(transfer->method, "POST") == 0;
    bool refused =
        curl_easy_setopt(curl, CURLOPT_URL, url) || curl_easy_setopt(curl, CURLOPT_PROXY, "") ||
        curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L) ||
        curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L) ||
        curl_easy_setopt(curl, CURLOPT_TCP_KEEPALIVE, 1L) ||
        curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers) ||
        curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, transfer->method) ||
        curl_easy_setopt(curl, CURLOPT_NOBODY, (long)(strcmp(transfer->method, "HEAD") == 0)) ||
        (post && (curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE, (long)transfer->body->length) ||
                  curl_easy_setopt(curl, CURLOPT_POSTFIELDS, buffer_text(transfer->body)))) ||
        (peer->ca_file && curl_easy_setopt(curl, CURLOPT_CAINFO, peer->ca_file)) ||
        curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT_MS, milliseconds) ||
        curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS,
                         transfer->patience < 0 ? 0L : (long)(transfer->patience * milliseconds)) ||
        curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L) ||
        curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, ask_to_go_on) ||
        curl_easy_setopt(curl, CURLOPT_XFERINFODATA, transfer->call) ||
        curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, take_body) ||
        curl_easy_setopt(curl, CURLOPT_WRITEDATA, &transfer->reply) ||
        (!transfer->call && (curl_easy_setopt(curl, CURLOPT_HEADERFUNCTION, take_header) ||
                             curl_easy_setopt(curl, CURLOPT_HEADERDATA, &transfer->reply_headers)));
    CURLcode code = refused ? CURLE_FAILED_INIT : curl_easy_perform(curl);

    if (code == CURLE_OK)
        code = curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &transfer->status);
    curl_slist_free_all(headers);
    free(url);
    return code;
}

static int send_transfer(struct peer *peer, struct transfer *transfer, struct error *error)
{
    CURL *curl = borrow(peer);
    CURLcode code = perform(peer, curl, transfer);

    give_back(peer, curl);
    peer->down_until = code == CURLE_OK ? 0 : clock_steady() + SEEMS_DOWN_SECONDS;
    if (code != CURLE_OK)
        return error_set(error, ERROR_OFFLINE, "%s at %s does not answer: %s", peer->label,
                         peer->url, curl_easy_strerror(code));
    return 0;
}

static int refuse_status(const struct peer *peer, long status, struct error *error)
{
    return error_set(error, ERROR_OFFLINE, "%s at %s answers %ld; %s", peer->label, peer->url,
                     status,
                     status == 401 ? "give every role the same secret_file and release, and check "
                                     "the clocks and that this URL is that role's"
                     : status == 503 ? "it is starting"
                                     : "check that this URL is that role's, of the same release");
}

int peer_call(struct peer *peer, struct call *call, struct error *error)
{
    char *target = xasprintf(CALL_PREFIX "%s", call->name);
    struct transfer transfer = {"POST",
                                target,
                                "",
                                &(struct buffer){0},
                                &call->request,
                                call,
                                .patience = call->patience != 0 ? call->patience : 1};
    int result = send_transfer(peer, &transfer, error);

    free(target);
    buffer_free(&call->reply);
    call->reply = transfer.reply;
    call->answer = cursor_over(&call->reply);
    if (result == 0 && (transfer.status != 200 || !call->reply.length))
        result = refuse_status(peer, transfer.status, error);
    call->lost = result < 0;
    return result < 0 ? -1 : wire_take_outcome(&call->answer, error);
}

void call_free(struct call *call)
{
    buffer_free(&call->request);
    buffer_free(&call->reply);
}

bool peer_seems_down(struct peer *peer)
{
    return clock_steady() < peer->down_until;
}

int peer_relay(struct peer *peer, struct relay *relay, struct error *error)
{
    bool has_body = strcmp(relay->method, "POST") == 0;
    struct transfer transfer = {relay->method,
                                relay->path,
                                relay->query,
                                &relay->headers,
                                has_body ? &relay->body : &(struct buffer){0},
                                .patience = RELAY_PATIENCE};
    int result = send_transfer(peer, &transfer, error);

    buffer_free(&relay->headers);
    buffer_free(&relay->body);
    relay->headers = transfer.reply_headers;
    relay->body = transfer.reply;
    relay->status = (unsigned)transfer.status;
    if (result == 0 && (transfer.status == 401 || transfer.status < 200 || transfer.status > 599))
        return refuse_status(peer, transfer.status, error);
    return result;
}
