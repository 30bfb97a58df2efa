/* Starts and stops the HTTP server and the mount, and gives each request its context. */
#include "frontend/frontend.h"

#include <stdlib.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "frontend/routes.h"

#define GRACE_SECONDS 3.0

static void handle(void *context, struct request *request)
{
    struct frontend *frontend = context;

    request->settings = frontend->settings;
    request->daemon = frontend->daemon;
    request->store = frontend->daemon->store;
    request->http = frontend->http;
    request->mount = frontend->mount;
    request->signer = frontend->signer;
    request->listening = frontend->address.text;
    routes_handle(request);
}

static int start(struct frontend *frontend, const struct settings *settings, struct error *error)
{
    struct cluster *cluster = frontend->daemon->cluster;

    if (!cluster->url_signer)
        frontend->own_signer = signer_open(frontend->daemon->store, error);
    frontend->signer = cluster->url_signer ? cluster->url_signer : frontend->own_signer;
    if (!frontend->signer)
        return -1;
    frontend->listener = address_listen(&frontend->address, error);
    if (frontend->listener < 0)
        return -1;
    frontend->http = http_start(&(struct http_setup){frontend->listener, &settings->config->server,
                                                     settings->tls, handle, frontend},
                                error);
    return frontend->http ? 0 : -1;
}

struct frontend *frontend_start(struct daemon *daemon, const struct settings *settings,
                                struct error *error)
{
    struct frontend *frontend = xcalloc(1, sizeof(*frontend));

    frontend->daemon = daemon;
    frontend->settings = settings;
    frontend->address = settings->address;
    frontend->listener = -1;
    if (start(frontend, settings, error) == 0)
        return frontend;
    frontend_stop(frontend);
    return NULL;
}

static bool is_mounted(const void *mount)
{
    return mount_view(mount).mounted;
}

int frontend_mount(struct frontend *frontend, struct error *error)
{
    struct daemon *daemon = frontend->daemon;

    if (!store_config(daemon->store)->server.mount)
        return 0;
    frontend->mount = mount_start(daemon->store, daemon->bursts, error);
    if (!frontend->mount)
        return -1;
    problems_watch_mount(daemon->problems, is_mounted, frontend->mount);
    return 0;
}

int frontend_reconfigure(struct frontend *frontend, const struct settings *settings,
                         struct error *error)
{
    const struct settings *old = frontend->settings;

    if (daemon_check_config(frontend->daemon, settings->config, error) < 0)
        return -1;
    if (!settings->tls != !old->tls)
        return error_set(error, ERROR_INVALID, "turning TLS on or off needs a restart");
    if (daemon_reconfigure(frontend->daemon, settings->config, error) < 0)
        return -1;
    frontend->settings = settings;
    http_reconfigure(frontend->http, &settings->config->server, settings->tls);
    return 0;
}

void frontend_stop(struct frontend *frontend)
{
    if (!frontend)
        return;
    daemon_announce_stop(frontend->daemon);
    if (frontend->http)
        http_drain(frontend->http, GRACE_SECONDS);
    daemon_interrupt(frontend->daemon);
    mount_stop(frontend->mount);
    http_stop(frontend->http);
    close_quietly(&frontend->listener);
    mac_free(frontend->own_signer);
    free(frontend);
}

char *frontend_url(const struct frontend *frontend)
{
    const struct settings *settings = frontend->settings;

    return xasprintf("%s://%s", settings->tls ? "https" : "http", frontend->address.text);
}
