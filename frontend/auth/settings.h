/* A config together with the files that it names. A reload makes a new one. */
#pragma once

#include "common/config/config.h"
#include "daemon/cluster/cluster.h"
#include "frontend/auth/tokens.h"
#include "frontend/http/address.h"
#include "frontend/http/tls.h"

/* What the command line says. */
struct invocation {
    const char *path;
    struct buffer overrides; /* key, NUL, value, NUL */
    struct part_choice choice;
};

struct settings {
    struct config *config;
    struct address address;
    struct tokens *tokens; /* NULL: anyone on this machine may do anything */
    struct tls *tls;
    char *public_url;    /* without a slash at the end; or NULL */
    char *public_origin; /* its scheme and authority */
    struct settings *previous;
};

/* Reads and checks all that the daemon needs, and touches no tier. Errors are ERROR_INVALID. */
struct settings *settings_load(const struct invocation *invocation, struct error *error);
/* Frees the previous ones too. */
void settings_free(struct settings *settings);
