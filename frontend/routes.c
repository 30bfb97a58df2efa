/* Every route, who may use it, and where it runs. */
#include "frontend/routes.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "frontend/api/api.h"
#include "frontend/auth/access.h"
#include "frontend/cluster/roles.h"
#include "frontend/dashboard/page.h"
#include "frontend/dav/dav.h"
#include "frontend/files/files.h"

#define LARGEST_JSON (64 << 10)

enum venue {
    ON_LOOP,
    AT_ONCE,   /* on the loop, even while the daemon is starting */
    ON_POOL,   /* it may block */
    WITH_BODY, /* on the pool, once its JSON has been collected */
};

struct route {
    const char *method;
    const char *path; /* with "PATH" at the end, a file's path follows */
    enum role role;
    enum venue venue;
    request_step *handle;
};

static const struct route routes[] = {
    {"GET", "/data/PATH", ROLE_ANYONE, ON_LOOP, route_data},
    {"HEAD", "/data/PATH", ROLE_ANYONE, ON_LOOP, route_data},
    {"GET", "/files/PATH", ROLE_READ, ON_LOOP, route_locate},
    {"HEAD", "/files/PATH", ROLE_READ, ON_LOOP, route_head},
    {"PUT", "/files/PATH", ROLE_WRITE, ON_LOOP, route_put},
    {"DELETE", "/files/PATH", ROLE_WRITE, ON_LOOP, route_delete},
    {"GET", "/v1/locate/PATH", ROLE_READ, ON_LOOP, route_locate},
    {"GET", "/v1/stat/PATH", ROLE_READ, ON_POOL, route_stat},
    {"GET", "/v1/explain/PATH", ROLE_READ, ON_LOOP, route_explain},
    {"GET", "/v1/files", ROLE_READ, ON_POOL, route_list},
    {"GET", "/v1/status", ROLE_READ, ON_POOL, route_status},
    {"GET", "/v1/savings", ROLE_READ, ON_POOL, route_savings},
    {"GET", "/v1/moves", ROLE_READ, ON_POOL, route_moves},
    {"GET", "/v1/agents", ROLE_READ, ON_POOL, route_agents},
    {"GET", "/v1/heatmap", ROLE_READ, ON_POOL, route_heatmap},
    {"GET", "/v1/pins", ROLE_READ, ON_POOL, route_pins},
    {"POST", "/v1/move", ROLE_ADMIN, WITH_BODY, route_move},
    {"POST", "/v1/pin", ROLE_ADMIN, WITH_BODY, route_pin},
    {"POST", "/v1/prefetch", ROLE_ADMIN, WITH_BODY, route_prefetch},
    {"POST", "/v1/unpin", ROLE_ADMIN, WITH_BODY, route_unpin},
    {"POST", "/v1/pause", ROLE_ADMIN, WITH_BODY, route_pause},
    {"POST", "/v1/resume", ROLE_ADMIN, WITH_BODY, route_pause},
    {"POST", "/v1/drain", ROLE_ADMIN, WITH_BODY, route_drain},
    {"POST", "/v1/replace", ROLE_ADMIN, WITH_BODY, route_replace},
    {"POST", "/v1/rebalance", ROLE_ADMIN, WITH_BODY, route_rebalance},
    {"POST", "/v1/rescan", ROLE_ADMIN, WITH_BODY, route_rescan},
    {"POST", "/v1/scrub", ROLE_ADMIN, WITH_BODY, route_scrub},
    {"POST", "/v1/dismiss", ROLE_ADMIN, WITH_BODY, route_dismiss},
    {"GET", "/v1/backup", ROLE_ADMIN, ON_POOL, route_backup},
    {"GET", "/metrics", ROLE_READ, ON_POOL, route_metrics},
    {"GET", "/healthz", ROLE_ANYONE, ON_LOOP, route_health},
    {"HEAD", "/healthz", ROLE_ANYONE, ON_LOOP, route_health},
    {"GET", "/", ROLE_READ, AT_ONCE, route_dashboard},
    {"HEAD", "/", ROLE_READ, AT_ONCE, route_dashboard},
};

/* The length of the route's prefix, or 0 if the route is not for this path. */
static size_t match(const struct route *route, const char *path)
{
    size_t same = 0;

    while (route->path[same] != 'P' && route->path[same] && route->path[same] == path[same])
        same++;
    return route->path[same] == 'P' || (!route->path[same] && !path[same]) ? same : 0;
}

static void refuse_unknown(struct request *request)
{
    struct buffer allowed = {0};

    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (match(&routes[i], request->path))
            buffer_printf(&allowed, "%s%s", allowed.length ? ", " : "", routes[i].method);
    }
    if (allowed.length) {
        reply_problem(request, 405, "method_not_allowed", "this route takes %s", allowed.data);
        reply_text_header(request, "Allow", allowed.data);
    } else {
        reply_problem(request, 404, "no_route", "there is no such route; files are under /files/");
    }
    buffer_free(&allowed);
}

static void follow(const struct route *route, struct request *request)
{
    bool signs_in = route->handle == route_dashboard && dashboard_is_for_browser(request);
    enum role needed = signs_in ? ROLE_ANYONE : route->role;
    struct error error;

    if (!(route->venue == AT_ONCE ? access_permits : access_admit)(request, needed))
        return;
    if (strchr(route->path, 'P') && path_check(request->rest, &error) < 0) {
        reply_error(request, &error);
    } else if (role_diverts(request, route->handle)) {
        return;
    } else if (route->venue == ON_LOOP || route->venue == AT_ONCE) {
        route->handle(request);
    } else {
        if (route->venue == WITH_BODY)
            peers_collect(request, LARGEST_JSON);
        request_defer(request, request->daemon->admin, route->handle);
    }
}

void routes_handle(struct request *request)
{
    if (dav_takes(request)) {
        if (request_cluster(request)->part == PART_WHOLE)
            dav_handle(request);
        else if (access_admit(request, ROLE_ANYONE))
            reply_problem(request, 501, "not_in_cluster",
                          "WebDAV is served only by a single process");
        return;
    }
    if (call_is_served(request))
        return;
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        size_t prefix = match(&routes[i], request->path);

        if (prefix && request_is(request, routes[i].method)) {
            request->rest = request->path + prefix;
            follow(&routes[i], request);
            return;
        }
    }
    if (access_permits(request, ROLE_ANYONE))
        refuse_unknown(request);
}
