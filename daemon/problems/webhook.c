#include "daemon/problems/webhook.h"

#include <curl/curl.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/url.h"

#define PATIENCE_SECONDS 10L

int webhook_check(const char *url, struct error *error)
{
    CURLU *parts = must(curl_url());
    bool valid = url_scheme_length(url) && curl_url_set(parts, CURLUPART_URL, url, 0) == CURLUE_OK;

    curl_url_cleanup(parts);
    if (!valid)
        return error_set(error, ERROR_INVALID,
                         "alert_url is not a URL such as https://ntfy.example.org/storage");
    return 0;
}

static size_t discard(char *unused_data, size_t size, size_t count, void *unused_context)
{
    (void)unused_data, (void)unused_context;
    return size * count;
}

/* libcurl calls this at least once a second. */
static int gives_up(void *stopping, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d)
{
    (void)a, (void)b, (void)c, (void)d;
    return *(atomic_bool *)stopping;
}

static CURLcode perform(CURL *curl, const char *url, const char *json, atomic_bool *stopping)
{
    struct curl_slist *headers = must(curl_slist_append(NULL, "Content-Type: application/json"));
    char *no_proxy = url_hosts_without_proxy();

    headers = must(curl_slist_append(headers, "Expect:"));
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    /* Or giving up would wait for a name server that hangs. */
    (void)curl_easy_setopt(curl, CURLOPT_QUICK_EXIT, 1L);
#endif

    bool refused = curl_easy_setopt(curl, CURLOPT_URL, url) ||
                   curl_easy_setopt(curl, CURLOPT_NOPROXY, no_proxy) ||
                   curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L) ||
                   curl_easy_setopt(curl, CURLOPT_USERAGENT, "tierd/" PACKAGE_VERSION) ||
                   curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers) ||
                   curl_easy_setopt(curl, CURLOPT_POSTFIELDS, json) ||
                   curl_easy_setopt(curl, CURLOPT_TIMEOUT, PATIENCE_SECONDS) ||
                   curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, discard) ||
                   curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L) ||
                   curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, gives_up) ||
                   curl_easy_setopt(curl, CURLOPT_XFERINFODATA, stopping);
    CURLcode result = refused ? CURLE_FAILED_INIT : curl_easy_perform(curl);

    curl_slist_free_all(headers);
    free(no_proxy);
    return result;
}

int webhook_post(const char *url, const char *json, atomic_bool *stopping, struct error *error)
{
    CURL *curl = must(curl_easy_init());
    CURLcode result = perform(curl, url, json, stopping);
    long status = 0;

    if (result == CURLE_OK)
        result = curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    curl_easy_cleanup(curl);
    if (result == CURLE_ABORTED_BY_CALLBACK)
        return error_set(error, ERROR_BUSY, "tierd is stopping");
    if (result != CURLE_OK)
        return error_set(error, ERROR_OFFLINE, "%s", curl_easy_strerror(result));
    if (status / 100 != 2)
        return error_set(error, ERROR_REFUSED, "The receiver answered with the status %ld", status);
    return 0;
}
