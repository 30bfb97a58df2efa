#include "frontend/auth/settings.h"

#include <stdlib.h>
#include <string.h>

#include "agent/policy/policies.h"
#include "common/base/memory.h"
#include "common/base/url.h"
#include "daemon/problems/webhook.h"
#include "daemon/volumes/store.h"

static int read_public_url(struct settings *settings, const char *url, struct error *error)
{
    size_t scheme = url_scheme_length(url);
    size_t authority = strcspn(url + scheme, "/"), length = strlen(url);

    if (!scheme || !authority || strpbrk(url, " \t?#@\"<>\\"))
        return error_set(error, ERROR_INVALID,
                         "public_url = %s is not a URL such as https://files.example.org", url);
    settings->public_url = xstrndup(url, length - (url[length - 1] == '/'));
    settings->public_origin = xstrndup(url, scheme + authority);
    return 0;
}

static int read_server(struct settings *settings, enum part part, struct error *error)
{
    const struct server_config *server = &settings->config->server;

    if (address_parse(server->listen, &settings->address, error) < 0 ||
        (server->public_url && read_public_url(settings, server->public_url, error) < 0) ||
        (server->alert_url && webhook_check(server->alert_url, error) < 0))
        return -1;
    if (!server->tokens_file && part != PART_NODE && !host_is_loopback(settings->address.text))
        return error_set(error, ERROR_INVALID,
                         "listen = %s would let anyone on the network read and delete every file; "
                         "set tokens_file, or listen on 127.0.0.1",
                         server->listen);
    if (!server->tls_certificate != !server->tls_key)
        return error_set(error, ERROR_INVALID, "set both tls_certificate and tls_key, or neither");
    if (server->tokens_file && part != PART_NODE) {
        settings->tokens = tokens_load(server->tokens_file, error);
        if (!settings->tokens)
            return error_wrap(error, "tokens_file");
    }
    if (server->tls_certificate) {
        settings->tls = tls_load(server->tls_certificate, server->tls_key, error);
        if (!settings->tls)
            return -1;
    }
    return 0;
}

static int override(struct config *config, const struct buffer *overrides, struct error *error)
{
    for (struct cursor next = cursor_over(overrides); next.left;) {
        const char *key = cursor_string(&next);

        if (config_set(config, key, cursor_string(&next), error) < 0)
            return error_wrap(error, "--set");
    }
    return 0;
}

struct settings *settings_load(const struct invocation *invocation, struct error *error)
{
    const char *path = invocation->path;
    struct settings *settings = xcalloc(1, sizeof(*settings));
    struct config *config = settings->config = config_new();

    if (config_read(config, path, error) == 0 &&
        override(config, &invocation->overrides, error) == 0) {
        if (config_check(config, error) == 0 &&
            placement_check_policy(config->policy.name, false, error) == 0 &&
            cluster_check_config(config, &invocation->choice, error) == 0 &&
            read_server(settings, invocation->choice.part, error) == 0)
            return settings;
        error_wrap(error, "%s", path);
    }
    error->code = ERROR_INVALID;
    settings_free(settings);
    return NULL;
}

void settings_free(struct settings *settings)
{
    while (settings) {
        struct settings *previous = settings->previous;

        config_free(settings->config);
        tokens_free(settings->tokens);
        tls_free(settings->tls);
        free(settings->public_url);
        free(settings->public_origin);
        free(settings);
        settings = previous;
    }
}
