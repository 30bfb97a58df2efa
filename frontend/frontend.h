/* The frontend: URLs, data, the admin API and the dashboard over HTTP, and the mount. */
#pragma once

#include "daemon/daemon.h"
#include "frontend/auth/settings.h"
#include "frontend/auth/signer.h"
#include "frontend/http/server.h"
#include "frontend/mount/mount.h"

struct frontend {
    struct daemon *daemon;
    _Atomic(const struct settings *) settings;
    struct address address; /* as bound */
    int listener;
    struct mac *signer, *own_signer; /* in a cluster the signer is everyone's */
    _Atomic(struct http *) http;
    _Atomic(struct mount *) mount;
};

/* Answers 503 until the daemon is ready. */
struct frontend *frontend_start(struct daemon *daemon, const struct settings *settings,
                                struct error *error);
/* These block, and do nothing without `mount`. One comes before daemon_start(), and one after. */
int frontend_claim_mount(struct frontend *frontend, const char *config_path, struct error *error);
int frontend_mount(struct frontend *frontend, struct error *error);
/* Refuses settings that need a restart. Those that it takes must outlive the frontend. */
int frontend_reconfigure(struct frontend *frontend, const struct settings *settings,
                         struct error *error);
/* Gives requests under way a few seconds, then interrupts the store and closes everything. */
void frontend_stop(struct frontend *frontend);
/* "http://127.0.0.1:7070". The caller frees it. */
char *frontend_url(const struct frontend *frontend);
