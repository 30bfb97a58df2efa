#include "cli/ctl/client.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/url.h"

#define LARGEST_BODY (256 << 20)
#define MOST_REDIRECTS 5
#define CONNECT_SECONDS 10L
#define SILENT_SECONDS 120L
#define TRANSFER_BUFFER (512L << 10)

struct client {
    CURL *curl;
    char *url, *authorization, *ca_file, *no_proxy;
    struct buffer body;
};

struct exchange {
    struct client *client;
    const struct call *call;
    struct answer *answer;
    struct error *error;
    bool redirected;
    bool gave_up; /* a callback did, and has set the error */
    char detail[CURL_ERROR_SIZE];
};

static bool url_has(CURLU *url, CURLUPart part)
{
    char *text = NULL;
    bool has = curl_url_get(url, part, &text, 0) == CURLUE_OK;

    curl_free(text);
    return has;
}

/* The URL with a scheme, and without a slash at its end. */
static char *base_url(const char *given, struct error *error)
{
    char *text = xasprintf("%s%s", strstr(given, "://") ? "" : "http://", given);
    CURLU *url = must(curl_url());
    int result = 0;

    if (!url_scheme_length(text) || curl_url_set(url, CURLUPART_URL, text, 0) != CURLUE_OK ||
        strpbrk(text, "?#"))
        result = error_set(error, ERROR_INVALID, "the URL should look like http://HOST:PORT");
    else if (url_has(url, CURLUPART_USER))
        result = error_set(error, ERROR_INVALID,
                           "other users can see a URL; give the token in TIERD_TOKEN instead");
    curl_url_cleanup(url);
    if (result < 0) {
        free(text);
        return NULL;
    }
    for (size_t end = strlen(text); text[end - 1] == '/'; end--)
        text[end - 1] = '\0';
    return text;
}

struct client *client_new(const struct client_options *options, struct error *error)
{
    for (const char *at = options->token; at && *at; at++) {
        if ((unsigned char)*at <= ' ') {
            error_set(error, ERROR_INVALID, "a token is one word, without spaces or line breaks");
            return NULL;
        }
    }

    char *url = base_url(options->url, error);

    if (!url)
        return NULL;

    struct client *client = xcalloc(1, sizeof(*client));

    client->curl = must(curl_easy_init());
    client->url = url;
    if (options->token)
        client->authorization = xasprintf("Authorization: Bearer %s", options->token);
    if (options->ca_file)
        client->ca_file = xstrdup(options->ca_file);
    client->no_proxy = url_hosts_without_proxy();
    return client;
}

void client_free(struct client *client)
{
    if (!client)
        return;
    curl_easy_cleanup(client->curl);
    buffer_free(&client->body);
    free(client->url);
    free(client->authorization);
    free(client->ca_file);
    free(client->no_proxy);
    free(client);
}

static size_t on_header(char *data, size_t one, size_t length, void *context)
{
    struct exchange *exchange = context;
    struct answer *answer = exchange->answer;
    char *name = xstrndup(data, one * length), *value = strchr(name, ':');

    curl_easy_getinfo(exchange->client->curl, CURLINFO_RESPONSE_CODE, &answer->status);
    if (value) {
        *value++ = '\0';
        value += strspn(value, " \t");
        value[strcspn(value, "\r\n")] = '\0';
        if (strcasecmp(name, "X-Tierd-Tier") == 0)
            snprintf(answer->tier, sizeof(answer->tier), "%s", value);
        if (strcasecmp(name, "X-Tierd-Checksum") == 0 && !checksum_parse(value, &answer->checksum))
            answer->checksum = (struct checksum){0};
    }
    free(name);
    return length;
}

static size_t on_body(char *data, size_t one, size_t count, void *context)
{
    struct exchange *exchange = context;
    const struct call *call = exchange->call;
    struct buffer *body = &exchange->client->body;
    size_t length = one * count;
    int result = 0;

    if (call->write && exchange->answer->status / 100 == 2)
        result = call->write(call->context, data, length, exchange->error);
    else if (body->length + length > LARGEST_BODY)
        result = error_set(exchange->error, ERROR_IO, "the reply is too large to be tierd's");
    else
        buffer_add(body, data, length);
    exchange->gave_up = result < 0;
    return result < 0 ? 0 : length;
}

static size_t on_read(char *data, size_t one, size_t count, void *context)
{
    struct exchange *exchange = context;
    ssize_t got = exchange->call->read(exchange->call->context, data, one * count, exchange->error);

    exchange->gave_up = got < 0;
    return got < 0 ? CURL_READFUNC_ABORT : (size_t)got;
}

const char *client_url(const struct client *client)
{
    return client->url;
}

const char *client_authorization(const struct client *client)
{
    return client->authorization;
}

bool client_may_follow(const char *url)
{
    return url_scheme_length(url) > 0;
}

bool client_configure(const struct client *client, CURL *curl)
{
    bool failed = false;

    CURL_SET(USERAGENT, "tierctl/" PACKAGE_VERSION);
    CURL_SET(PATH_AS_IS, 1L);
    CURL_SET(NOPROXY, client->no_proxy);
    CURL_SET(NOSIGNAL, 1L);
    CURL_SET(TCP_KEEPALIVE, 1L);
    CURL_SET(CONNECTTIMEOUT, CONNECT_SECONDS);
    if (client->ca_file)
        CURL_SET(CAINFO, client->ca_file);
    return !failed;
}

static bool set_up(struct exchange *exchange, const char *url, struct curl_slist *headers)
{
    const struct client *client = exchange->client;
    const struct call *call = exchange->call;
    CURL *curl = client->curl;

    curl_easy_reset(curl);

    bool failed = !client_configure(client, curl);

    CURL_SET(URL, url);
    CURL_SET(CUSTOMREQUEST, call->method);
    CURL_SET(HTTPHEADER, headers);
    CURL_SET(ERRORBUFFER, exchange->detail);
    CURL_SET(HEADERFUNCTION, on_header);
    CURL_SET(HEADERDATA, exchange);
    CURL_SET(WRITEFUNCTION, on_body);
    CURL_SET(WRITEDATA, exchange);
    if (call->json)
        CURL_SET(POSTFIELDS, call->json);
    if (call->read) {
        CURL_SET(UPLOAD, 1L);
        CURL_SET(READFUNCTION, on_read);
        CURL_SET(READDATA, exchange);
        CURL_SET(INFILESIZE_LARGE, (curl_off_t)call->length);
        CURL_SET(UPLOAD_BUFFERSIZE, TRANSFER_BUFFER);
    } else if (call->write) {
        CURL_SET(BUFFERSIZE, TRANSFER_BUFFER);
    } else {
        /* A transfer has no such limit: a pipe may stall, and a large file takes long to sync. */
        CURL_SET(LOW_SPEED_LIMIT, 1L);
        CURL_SET(LOW_SPEED_TIME, SILENT_SECONDS);
    }
    return !failed;
}

static int explain_failure(const struct exchange *exchange, CURLcode code)
{
    const char *detail = *exchange->detail ? exchange->detail : curl_easy_strerror(code);
    const char *url = exchange->client->url;
    struct error *error = exchange->error;

    if (exchange->redirected || exchange->answer->status)
        return error_set(error, ERROR_IO, "the transfer failed: %s", detail);
    if (code == CURLE_COULDNT_CONNECT || code == CURLE_COULDNT_RESOLVE_HOST)
        return error_set(error, ERROR_OFFLINE,
                         "cannot reach tierd at %s; start it, or name it with --url or TIERD_URL",
                         url);
    if (code == CURLE_PEER_FAILED_VERIFICATION)
        return error_set(error, ERROR_OFFLINE, "%s: %s; --cacert names a certificate to trust", url,
                         detail);
    return error_set(error, ERROR_OFFLINE, "no reply from %s: %s", url, detail);
}

static int perform(struct exchange *exchange, const char *url)
{
    struct client *client = exchange->client;
    struct curl_slist *headers = NULL;

    *exchange->answer = (struct answer){0};
    buffer_truncate(&client->body, 0);
    if (client->authorization && !exchange->redirected)
        headers = must(curl_slist_append(headers, client->authorization));
    if (exchange->call->header)
        headers = must(curl_slist_append(headers, exchange->call->header));
    if (exchange->call->json)
        headers = must(curl_slist_append(headers, "Content-Type: application/json"));

    CURLcode code =
        set_up(exchange, url, headers) ? curl_easy_perform(client->curl) : CURLE_FAILED_INIT;

    curl_slist_free_all(headers);
    exchange->answer->body = buffer_text(&client->body);
    if (exchange->gave_up)
        return -1;
    /* A refusal may cut an upload short, and says more than the broken connection does. */
    return code == CURLE_OK || exchange->answer->status >= 400 ? 0
                                                               : explain_failure(exchange, code);
}

static int explain_status(const struct exchange *exchange)
{
    long status = exchange->answer->status;
    json_t *problem = json_loads(exchange->answer->body, 0, NULL);
    const char *message = json_string_value(json_object_get(problem, "message"));
    const char *word = json_string_value(json_object_get(problem, "error")) ?: "";
    enum error_code code = ERROR_IO;

    if (strcmp(word, "not_found") == 0)
        code = ERROR_NOT_FOUND;
    else if (strcmp(word, "bad_request") == 0)
        code = ERROR_INVALID;
    else if (!exchange->redirected && (status == 401 || status == 403))
        code = ERROR_REFUSED;

    if (code == ERROR_REFUSED && status == 401)
        error_set(exchange->error, code, "%s; give one in TIERD_TOKEN or with --token-file",
                  exchange->client->authorization ? "tierd does not know this token"
                                                  : "tierd needs a token");
    else if (message)
        error_set(exchange->error, code, "%s", message);
    else if (exchange->redirected)
        error_set(exchange->error, code, "the file's tier answered with HTTP status %ld", status);
    else
        error_set(exchange->error, code, "%s answered with HTTP status %ld; is that tierd?",
                  exchange->client->url, status);
    json_decref(problem);
    return -1;
}

/* Replaces `url` with where the reply points, if that is somewhere to follow it. */
static bool take_redirect(const struct exchange *exchange, struct buffer *url)
{
    const char *next = NULL;

    if (strcmp(exchange->call->method, "GET") != 0 ||
        curl_easy_getinfo(exchange->client->curl, CURLINFO_REDIRECT_URL, &next) != CURLE_OK ||
        !next || !client_may_follow(next))
        return false;
    buffer_truncate(url, 0);
    buffer_add_text(url, next);
    return true;
}

int client_call(struct client *client, const struct call *call, struct answer *answer,
                struct error *error)
{
    struct exchange exchange = {client, call, answer, .error = error};
    struct buffer url = {0};

    buffer_printf(&url, "%s%s", client->url, call->route);
    if (call->path)
        escape_url(&url, call->path, true);

    int result = perform(&exchange, url.data);

    for (int hop = 0; result == 0 && hop < MOST_REDIRECTS && take_redirect(&exchange, &url);
         hop++) {
        exchange.redirected = true;
        result = perform(&exchange, url.data);
    }
    buffer_free(&url);
    return result == 0 && answer->status / 100 != 2 ? explain_status(&exchange) : result;
}
