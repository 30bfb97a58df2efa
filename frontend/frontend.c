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

static struct mount_health probe_mount(void *mount)
{
    return (struct mount_health){mount_view(mount).mounted, mount_hidden_name(mount)};
}

int frontend_claim_mount(struct frontend *frontend, const char *config_path, struct error *error)
{
    struct store *store = frontend->daemon->store;

    if (!store_config(store)->server.mount)
        return 0;
    frontend->mount = mount_open(store, config_path, error);
    return frontend->mount ? 0 : -1;
}

int frontend_mount(struct frontend *frontend, struct error *error)
{
    struct daemon *daemon = frontend->daemon;

    if (!frontend->mount)
        return 0;
    if (mount_start(frontend->mount, daemon->bursts, error) < 0)
        return -1;
    problems_watch_mount(daemon->problems, probe_mount, frontend->mount);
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
    mount_reconfigure(frontend->mount);
    return 0;
}

void frontend_stop(struct frontend *frontend)
{
    if (!frontend)
        return;
    daemon_announce_stop(frontend->daemon);
    if (frontend->http)
        http_drain(frontend->http, GRACE_SECONDS);
    mount_pause(frontend->mount);
    daemon_interrupt(frontend->daemon);
    http_stop(frontend->http);
    mount_stop(frontend->mount);
    close_quietly(&frontend->listener);
    mac_free(frontend->own_signer);
    free(frontend);
}

char *frontend_url(const struct frontend *frontend)
{
    const struct settings *settings = frontend->settings;

    return xasprintf("%s://%s", settings->tls ? "https" : "http", frontend->address.text);
}
