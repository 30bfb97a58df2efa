/* Handing out file URLs, and honouring them. Nothing here touches a disk. */

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/path.h"
#include "daemon/copies/verify.h"
#include "frontend/http/content_type.h"
#include "frontend/http/json.h"
#include "frontend/routes.h"

/*
 * The expiry is announced first and the file looked up again after, so that a move which commits in
 * between either sees the announcement or is seen here.
 */
static bool presign(struct request *request, struct location *location, unsigned lifetime)
{
    struct store *store = request_store(request);
    struct site *site = &store->sites[location->file.tier];
    struct tier *tier = site->tier;
    struct file again;

    if (!tier->ops->presign ||
        !tier->ops->presign(tier, request->rest, content_type_of(request->rest), lifetime,
                            &location->url))
        return false;
    if (site->presigned_until <= location->expires)
        site->presigned_until = location->expires + 1;
    if (index_find(store->index, request->rest, &again) != NAME_NONE &&
        again.tier == location->file.tier)
        return true;
    buffer_truncate(&location->url, 0);
    return false;
}

/* Counts an access. False if it has replied with an error. */
static bool locate(struct request *request, struct location *location)
{
    struct store *store = request_store(request);
    unsigned lifetime = (unsigned)request->settings->config->server.url_lifetime;
    struct error error;
    uint32_t id = store_find(store, request->rest, &location->file, &error);

    if (id == NAME_NONE || site_require_online(&store->sites[location->file.tier], &error) < 0 ||
        verify_require_sound(&location->file, request->rest, &error) < 0) {
        reply_error(request, &error);
        return false;
    }
    location->expires = (int64_t)clock_wall() + lifetime;
    if (!presign(request, location, lifetime)) {
        access_base_url(request, &location->url);
        signer_add_target(request->frontend->signer, request->rest, location->expires,
                          &location->url);
    }
    store_count_read(store, id, request->rest, &location->file, 1);
    return true;
}

void reply_location(struct request *request, struct location *location)
{
    if (path_within(request->path + 1, "files")) {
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

    if (locate(request, &location))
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

    if (!given || !signer_verify(request->frontend->signer, request->rest, until, signature.data))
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
