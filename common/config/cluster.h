/* The [cluster] section. */
#pragma once

#include "common/config/option.h"

struct cluster_config {
    char *brokers, *topic_prefix, *events_topic;
    char *controller, *secret_file, *ca_file;
    double timeout;
};

extern const struct option_row cluster_options[];
