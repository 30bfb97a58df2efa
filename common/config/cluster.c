#include "common/config/cluster.h"

#define ROW(...) OPTION(cluster_config, __VA_ARGS__)

const struct option_row cluster_options[] = {
    {ROW(brokers, TEXT, NULL, "Kafka brokers, as HOST:PORT separated by commas.")},
    {ROW(topic_prefix, TEXT, "tierd", "Starts the names of the cluster's own topics.")},
    {ROW(events_topic, TEXT, NULL,
         "Publish writes, deletes and moves here, as JSON. One process can do this too.")},
    {ROW(controller, TEXT, NULL, "The URL at which the other roles reach the controller.")},
    {ROW(secret_file, PATH, NULL,
         "The cluster's shared secret, of 32 characters or more. It signs messages and URLs, and "
         "lets the roles call each other.")},
    {ROW(ca_file, PATH, NULL,
         "Certificates to trust for the other roles, in place of the system's.")},
    {ROW(timeout, DURATION, "10s", "A role that is silent for this long counts as down."), .min = 1,
     .max = 600},
    {0},
};
