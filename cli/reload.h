/*
 * A reload whose outcome comes back to whoever asked, as that of a signal cannot. The daemon
 * listens on the abstract socket "tierd/reload/PID". Connecting is the request, and the answer is
 * one line. Only root and the daemon's own user are served, who could send it SIGHUP as well.
 */
#pragma once

#include <event2/event.h>

#include "common/base/error.h"

/* Runs on the loop. On failure the old config must still be in force. */
typedef int reloader(void *context, struct error *error);

struct reload_listener;

struct reload_listener *reload_listen(struct event_base *base, reloader *reload, void *context,
                                      struct error *error);
void reload_listener_free(struct reload_listener *listener);
