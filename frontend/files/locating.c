/* Handing out file URLs, and honouring them. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/path.h"
#include "daemon/copies/download.h"
#include "frontend/auth/access.h"
#include "frontend/auth/signer.h"
#include "frontend/files/files.h"
#include "frontend/http/content_type.h"
#include "frontend/http/json.h"

static bool is_under_files(const struct request *request)
{
    return path_within(request->path + 1, "files");
}

/* Counts an access. False if it has replied with an error. */
static bool locate(struct request *request, bool presign, struct location *location)
{
    struct error error;

    if (find_served(request, &location->file) < 0)
        return false;
    if (inode_require_sound(&location->file, request->rest, &error) < 0) {
        reply_error(request, &error);
        return false;
    }
    location->expires =
        (int64_t)clock_wall() + (int64_t)request->settings->config->server.url_lifetime;
    if (!presign ||
        !download_presign(request->store, request->rest, &location->file,
                          content_type_of(request->rest), location->expires, &location->url)) {
        access_base_url(request, &location->url);
        signer_add_target(request->signer, request->rest, location->expires, &location->url);
    }
    count_located(request, &location->file);
    return true;
}

void reply_location(struct request *request, struct location *location)
{
    if (is_under_files(request)) {
        reply_text_header(request, "Location", location->url.data);
        reply_empty(request, 307);
    } else {
        reply_json(
            request, 200,
            json_merge(json_for_path(request->rest),
                       json_pack("{so ss so sI}", "size", json_count(location->file.version.size),
                                 "tier", request_tier_name(request, location->file.tier), "url",
                                 json_text(location->url.data), "expires",
                                 (json_int_t)location->expires)));
    }
    buffer_free(&location->url);
}

void route_locate(struct request *request)
{
    struct location location = {0};
    struct error error;
    /* A bucket shows its own ETag and judges conditions by it, so a redirect never leads there. */
    bool redirect = true, presign = !is_under_files(request);
    int result = is_under_files(request)
                     ? request_query_flag(request, "redirect", &redirect, &error)
                     : request_query_flag(request, "presign", &presign, &error);

    if (result < 0)
        reply_error(request, &error);
    else if (!redirect)
        send_and_count(request);
    else if (locate(request, presign, &location))
        reply_location(request, &location);
}

void route_data(struct request *request)
{
    struct buffer expires = {0}, signature = {0};
    struct error error;
    bool given = request_query(request, "expires", &expires, &error) > 0 &&
                 request_query(request, "signature", &signature, &error) > 0 &&
                 strspn(expires.data, "0123456789") == expires.length;
    int64_t until = given ? strtoll(expires.data, NULL, 10) : 0;

    if (!given || !signer_verify(request->signer, request->rest, until, signature.data))
        reply_problem(request, 403, "bad_signature",
                      "this URL is not one that tierd signed; get one from /files/PATH");
    else if ((int64_t)clock_wall() > until)
        reply_problem(request, 403, "expired",
                      "this URL has expired; get another from /files/PATH");
    else if (request_is(request, "HEAD"))
        route_head(request);
    else
        send_file(request);
    buffer_free(&expires);
    buffer_free(&signature);
}
