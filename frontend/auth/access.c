/*
 * Who gets in. Without tokens the only proof is being on this machine, and a web page open in a
 * browser here has that too. So a Host that is not ours (DNS rebinding) or an Origin that is not
 * ours (a cross-site request) is refused. With tokens, the Origin still counts for changes, since a
 * browser repeats Basic credentials by itself.
 */
#include "frontend/auth/access.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#define LONGEST_HOST 260

static const char *authority_of(const char *origin)
{
    const char *separator = origin ? strstr(origin, "://") : NULL;

    return separator ? separator + strlen("://") : "";
}

static bool is_public(const struct request *request, const char *authority)
{
    const char *origin = request->settings->public_origin;

    return origin && strcasecmp(authority, authority_of(origin)) == 0;
}

static bool is_host_name(const char *host)
{
    const char *at = host;

    while (isalnum((unsigned char)*at) || (*at && strchr(".:-_[]", *at)))
        at++;
    return !*at && at > host && at - host <= LONGEST_HOST;
}

static bool host_is_welcome(struct request *request, const char *host)
{
    if (host && !is_host_name(host))
        reply_problem(request, 400, "bad_request", "the Host header is not a host name");
    else if (host && !request->settings->tokens && !host_is_loopback(host) &&
             !is_public(request, host))
        reply_problem(request, 403, "foreign_host",
                      "without tokens, tierd answers only as localhost or as its public_url");
    return !request->reply.status;
}

static bool origin_is_welcome(struct request *request, const char *host)
{
    const char *origin = request_header(request, "Origin");
    bool reading = request_is(request, "GET") || request_is(request, "HEAD");

    if (!origin || (request->settings->tokens && reading) ||
        (host && strcasecmp(authority_of(origin), host) == 0) ||
        is_public(request, authority_of(origin)))
        return true;
    reply_problem(request, 403, "foreign_origin", "requests from other sites' pages are refused");
    return false;
}

static bool header_is(const struct request *request, const char *name, const char *value)
{
    const char *found = request_header(request, name);

    return found && strcasecmp(found, value) == 0;
}

/* An <img> or a <script> sends no Origin, yet would hand a stored file to the page that holds it.
 */
static bool embedding_is_welcome(struct request *request, enum role needed)
{
    if (needed == ROLE_ANYONE || !header_is(request, "Sec-Fetch-Site", "cross-site") ||
        !header_is(request, "Sec-Fetch-Mode", "no-cors"))
        return true;
    reply_problem(request, 403, "foreign_origin",
                  "other sites' pages may embed only signed URLs; get one from /v1/locate/PATH");
    return false;
}

enum role access_role(const struct request *request)
{
    const struct tokens *tokens = request->settings->tokens;

    return tokens ? tokens_judge(tokens, request_header(request, "Authorization")) : ROLE_ADMIN;
}

void access_challenge(struct request *request, bool with_basic)
{
    if (with_basic)
        reply_header(request, "WWW-Authenticate", "Basic realm=\"tierd\", charset=\"UTF-8\"");
    reply_header(request, "WWW-Authenticate", "Bearer realm=\"tierd\"");
}

bool access_permits(struct request *request, enum role needed)
{
    const char *host = request_header(request, "Host");

    /* A node asks for nothing but a URL's signature, and a frontend has judged what it relays. */
    if (request_cluster(request)->part == PART_NODE || request->from_peer)
        return true;
    if (!host_is_welcome(request, host) || !origin_is_welcome(request, host) ||
        !embedding_is_welcome(request, needed))
        return false;
    if (needed == ROLE_ANYONE)
        return true;

    enum role role = access_role(request);

    if (role == ROLE_ANYONE) {
        reply_problem(request, 401, "unauthorized",
                      "send a valid token, as \"Authorization: Bearer TOKEN\" or as a password");
        access_challenge(request, !header_is(request, "X-Requested-With", "tierd-dashboard"));
    } else if (role < needed) {
        reply_problem(request, 403, "forbidden", "this needs a token for %s, and yours is for %s",
                      role_names[needed], role_names[role]);
    }
    return role >= needed;
}

bool access_admit(struct request *request, enum role needed)
{
    if (access_permits(request, needed) && !request->daemon->ready)
        reply_problem(request, 503, "starting", "tierd is scanning its tiers; try again shortly");
    return !request->reply.status;
}

void access_base_url(const struct request *request, struct buffer *url)
{
    const char *host = request_header(request, "Host");

    if (request->settings->public_url) {
        buffer_add_text(url, request->settings->public_url);
        return;
    }
    buffer_add_text(url, request->settings->tls ? "https://" : "http://");
    buffer_add_text(url, host ? host : request->listening);
}
