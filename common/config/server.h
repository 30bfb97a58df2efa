/* The [server] section, which only the daemon reads. */
#pragma once

#include "common/base/log.h"
#include "common/config/option.h"

enum server_mode {
    MODE_ACTIVE,
    MODE_OBSERVE,
};

struct server_config {
    char *listen, *public_url, *state_dir, *mount, *alert_url;
    double mount_grace;
    bool passthrough, eager_passthrough;
    enum server_mode mode;
    enum log_level log_level;
    double url_lifetime;
    char *tokens_file, *tls_certificate, *tls_key;
    uint64_t threads, max_connections, max_connections_per_client, max_upload, memory_cache;
    double idle_timeout;
    double scrub_interval, scrub_bandwidth;
    char *trace_file, *timing_file;
    uint64_t trace_size;
};

extern const struct option_row server_options[];
