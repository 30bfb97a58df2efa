/* A Kafka broker for tests: librdkafka's mock cluster, on 127.0.0.1:PORT, until it is killed. */
#include <dlfcn.h>
#include <librdkafka/rdkafka.h>
#include <librdkafka/rdkafka_mock.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static in_port_t port;

typedef int bind_call(int fd, const struct sockaddr_in *address, socklen_t length);

/* The mock picks a port at random, and a restarted broker must have its old one. */
bind_call bind_to_our_port __asm__("bind");

int bind_to_our_port(int fd, const struct sockaddr_in *address, socklen_t length)
{
    struct sockaddr_in ours = *address;

    ours.sin_port = htons(port);
    ours.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0)
        return -1;
    return ((bind_call *)dlsym(RTLD_NEXT, "bind"))(fd, &ours, length);
}

/* "retries" refuses every other write for a while, slowly. Any other word is a missing topic. */
static void add_fault(rd_kafka_mock_cluster_t *cluster, const char *fault)
{
    const int16_t produce = 0;

    if (strcmp(fault, "retries") != 0) {
        rd_kafka_mock_topic_set_error(cluster, fault, RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART);
        return;
    }
    for (int i = 0; i < 5; i++)
        rd_kafka_mock_push_request_errors(cluster, produce, 2, RD_KAFKA_RESP_ERR_NO_ERROR,
                                          RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS);
    rd_kafka_mock_broker_set_rtt(cluster, 1, 50);
}

int main(int argc, char **argv)
{
    char reason[256] = "usage: broker PORT [FAULT]";
    rd_kafka_t *client =
        argc >= 2 ? rd_kafka_new(RD_KAFKA_PRODUCER, NULL, reason, sizeof(reason)) : NULL;

    port = client ? (in_port_t)strtoul(argv[1], NULL, 10) : 0;
    rd_kafka_mock_cluster_t *cluster = client ? rd_kafka_mock_cluster_new(client, 1) : NULL;

    if (!cluster) {
        fprintf(stderr, "broker: %s\n", client ? "cannot listen" : reason);
        return EXIT_FAILURE;
    }
    if (argc > 2)
        add_fault(cluster, argv[2]);
    for (;;)
        pause();
}
