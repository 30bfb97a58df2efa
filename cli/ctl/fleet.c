#include "cli/ctl/fleet.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/random.h"

#define NOISE_BYTES (1 << 20)
#define RECEIVE_BUFFER (128L << 10)
#define MOST_REDIRECTS 5
#define STALLED_SECONDS 120L
/* The daemon, and a few nodes or a bucket that it redirects to. */
#define CONNECTIONS_PER_LANE 4
#define TIER_HEADER "X-Tierd-Tier: "

struct lane {
    struct fleet *fleet;
    CURL *curl;
    struct curl_slist *headers;
    struct transfer transfer;
    struct transfer_result result;
    unsigned redirects;
};

struct fleet {
    const struct client *client;
    CURLM *multi;
    struct lane *lanes;
    unsigned lane_count;
    uint64_t *noise;
    struct buffer text;
};

struct fleet *fleet_new(const struct client *client, unsigned lanes)
{
    struct fleet *fleet = xmalloc(sizeof(*fleet));
    struct random random = {1};

    *fleet = (struct fleet){client, must(curl_multi_init()), xcalloc(lanes, sizeof(struct lane)),
                            lanes, .noise = xmalloc(NOISE_BYTES)};
    for (size_t i = 0; i < NOISE_BYTES / sizeof(*fleet->noise); i++)
        fleet->noise[i] = random_next(&random);
    curl_multi_setopt(fleet->multi, CURLMOPT_MAXCONNECTS, (long)lanes * CONNECTIONS_PER_LANE);
    return fleet;
}

void fleet_free(struct fleet *fleet)
{
    for (unsigned i = 0; i < fleet->lane_count; i++) {
        if (fleet->lanes[i].curl)
            curl_multi_remove_handle(fleet->multi, fleet->lanes[i].curl);
        curl_easy_cleanup(fleet->lanes[i].curl);
        curl_slist_free_all(fleet->lanes[i].headers);
    }
    curl_multi_cleanup(fleet->multi);
    buffer_free(&fleet->text);
    free(fleet->lanes);
    free(fleet->noise);
    free(fleet);
}

static size_t on_header(char *data, size_t one, size_t length, void *context)
{
    struct transfer_result *result = &((struct lane *)context)->result;
    size_t skip = strlen(TIER_HEADER);

    if (one * length > skip && strncasecmp(data, TIER_HEADER, skip) == 0) {
        snprintf(result->tier, sizeof(result->tier), "%.*s", (int)(length - skip), data + skip);
        result->tier[strcspn(result->tier, "\r\n")] = '\0';
    }
    return length;
}

static size_t on_body(char *data, size_t one, size_t count, void *context)
{
    struct lane *lane = context;

    (void)data;
    if (strcmp(lane->transfer.method, "GET") == 0)
        lane->result.bytes += one * count;
    return one * count;
}

static size_t on_read(char *data, size_t one, size_t count, void *context)
{
    struct lane *lane = context;
    size_t at = lane->result.bytes % NOISE_BYTES, room = MIN_OF(one * count, NOISE_BYTES - at);
    size_t length = MIN_OF(room, lane->transfer.length - lane->result.bytes);

    memcpy(data, (const char *)lane->fleet->noise + at, length);
    lane->result.bytes += length;
    return length;
}

/* libcurl starts an upload again if the connection that it kept has been closed. */
static int on_seek(void *context, curl_off_t offset, int origin)
{
    (void)origin;
    ((struct lane *)context)->result.bytes = (uint64_t)offset;
    return CURL_SEEKFUNC_OK;
}

static bool set_up(struct lane *lane)
{
    CURL *curl = lane->curl = must(curl_easy_init());
    bool failed = !client_configure(lane->fleet->client, curl);

    CURL_SET(PRIVATE, lane);
    CURL_SET(HEADERFUNCTION, on_header);
    CURL_SET(HEADERDATA, lane);
    CURL_SET(WRITEFUNCTION, on_body);
    CURL_SET(WRITEDATA, lane);
    CURL_SET(READFUNCTION, on_read);
    CURL_SET(READDATA, lane);
    CURL_SET(SEEKFUNCTION, on_seek);
    CURL_SET(SEEKDATA, lane);
    CURL_SET(BUFFERSIZE, RECEIVE_BUFFER);
    CURL_SET(LOW_SPEED_LIMIT, 1L);
    CURL_SET(LOW_SPEED_TIME, STALLED_SECONDS);
    return !failed;
}

static void write_headers(struct lane *lane)
{
    const char *authorization = client_authorization(lane->fleet->client);
    const struct transfer *transfer = &lane->transfer;
    char range[64];

    curl_slist_free_all(lane->headers);
    lane->headers = NULL;
    if (authorization && !lane->redirects)
        lane->headers = must(curl_slist_append(lane->headers, authorization));
    if (transfer->only_if_new)
        lane->headers = must(curl_slist_append(lane->headers, "If-None-Match: *"));
    if (transfer->length && strcmp(transfer->method, "GET") == 0) {
        snprintf(range, sizeof(range), "Range: bytes=0-%" PRIu64, transfer->length - 1);
        lane->headers = must(curl_slist_append(lane->headers, range));
    }
}

/* Sends the lane's transfer to the URL in the fleet's text. */
static int launch(struct lane *lane, struct error *error)
{
    bool failed = !lane->curl && !set_up(lane);
    CURL *curl = lane->curl;

    write_headers(lane);
    lane->result.bytes = 0;
    CURL_SET(URL, buffer_text(&lane->fleet->text));
    CURL_SET(HTTPHEADER, lane->headers);
    CURL_SET(HTTPGET, 1L);
    CURL_SET(CUSTOMREQUEST, lane->transfer.method);
    if (strcmp(lane->transfer.method, "HEAD") == 0)
        CURL_SET(NOBODY, 1L);
    if (strcmp(lane->transfer.method, "PUT") == 0) {
        CURL_SET(UPLOAD, 1L);
        CURL_SET(INFILESIZE_LARGE, (curl_off_t)lane->transfer.length);
    }
    if (failed || curl_multi_add_handle(lane->fleet->multi, curl) != CURLM_OK)
        return error_set(error, ERROR_IO, "libcurl cannot start a request");
    return 0;
}

int fleet_send(struct fleet *fleet, unsigned position, const struct transfer *transfer,
               struct error *error)
{
    struct lane *lane = &fleet->lanes[position];

    lane->fleet = fleet;
    lane->transfer = *transfer;
    lane->redirects = 0;
    lane->result = (struct transfer_result){position, .began = clock_steady()};
    buffer_truncate(&fleet->text, 0);
    buffer_printf(&fleet->text, "%s/files/", client_url(fleet->client));
    escape_url(&fleet->text, transfer->path, true);
    return launch(lane, error);
}

static void conclude(struct lane *lane, CURLcode code)
{
    struct transfer_result *result = &lane->result;

    result->seconds = clock_steady() - result->began;
    curl_easy_getinfo(lane->curl, CURLINFO_RESPONSE_CODE, &result->status);
    /* A refusal may cut an upload short, and says more than the broken connection does. */
    if (code != CURLE_OK && result->status < 400) {
        result->status = 0;
        result->offline = !lane->redirects && code == CURLE_COULDNT_CONNECT;
        snprintf(result->problem, sizeof(result->problem), "%s", curl_easy_strerror(code));
    } else if (result->status / 100 != 2) {
        snprintf(result->problem, sizeof(result->problem), "HTTP status %ld", result->status);
    }
}

/* Returns 1 with a transfer that has ended, 0 if there is none, or -1. */
static int collect(struct fleet *fleet, struct transfer_result *result, struct error *error)
{
    int left;

    for (const CURLMsg *message; (message = curl_multi_info_read(fleet->multi, &left));) {
        CURLcode code = message->data.result;
        char *owner = NULL, *next = NULL;

        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &owner);

        struct lane *lane = must(owner);

        curl_multi_remove_handle(fleet->multi, lane->curl);
        curl_easy_getinfo(lane->curl, CURLINFO_REDIRECT_URL, &next);
        if (!next || !client_may_follow(next) || lane->redirects == MOST_REDIRECTS) {
            conclude(lane, code);
            *result = lane->result;
            return 1;
        }
        lane->redirects++;
        buffer_truncate(&fleet->text, 0);
        buffer_add_text(&fleet->text, next);
        if (launch(lane, error) < 0)
            return -1;
    }
    return 0;
}

int fleet_wait(struct fleet *fleet, double seconds, struct transfer_result *result,
               struct error *error)
{
    int got = collect(fleet, result, error), running;

    if (got)
        return got;

    /* A request that has just been added ends the wait at once. */
    CURLMcode code = curl_multi_poll(fleet->multi, NULL, 0, (int)ceil(seconds * 1e3), NULL);

    if (code == CURLM_OK)
        code = curl_multi_perform(fleet->multi, &running);
    if (code != CURLM_OK)
        return error_set(error, ERROR_IO, "libcurl failed: %s", curl_multi_strerror(code));
    return collect(fleet, result, error);
}
