#include "frontend/http/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/files.h"

#define LONGEST_HOST 64

/* Copies the host out, without brackets, and returns what follows it. */
static const char *split_host(const char *authority, char host[LONGEST_HOST])
{
    bool bracketed = *authority == '[';
    const char *start = authority + bracketed;
    size_t length = strcspn(start, bracketed ? "]" : ":");

    if (length >= LONGEST_HOST || (bracketed && start[length] != ']'))
        return NULL;
    snprintf(host, LONGEST_HOST, "%.*s", (int)length, start);
    return start + length + bracketed;
}

static int describe(struct address *address)
{
    char host[LONGEST_HOST], port[8];

    if (getnameinfo((struct sockaddr *)&address->socket, address->length, host, sizeof(host), port,
                    sizeof(port), NI_NUMERICHOST | NI_NUMERICSERV) != 0)
        return -1;
    if (address->socket.ss_family == AF_INET6)
        snprintf(address->text, sizeof(address->text), "[%s]:%s", host, port);
    else
        snprintf(address->text, sizeof(address->text), "%s:%s", host, port);
    return 0;
}

int address_parse(const char *text, struct address *address, struct error *error)
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
                             .ai_socktype = SOCK_STREAM};
    struct addrinfo *found = NULL;
    char host[LONGEST_HOST];
    const char *port = split_host(text, host);

    if (port && *port++ == ':' && *port && !port[strspn(port, "0123456789")] && strlen(port) <= 5 &&
        strtol(port, NULL, 10) <= 65535) {
        const char *numeric = !*host || !strcmp(host, "*")     ? "0.0.0.0"
                              : !strcasecmp(host, "localhost") ? "127.0.0.1"
                                                               : host;

        if (getaddrinfo(numeric, port, &hints, &found) == 0) {
            memcpy(&address->socket, found->ai_addr, found->ai_addrlen);
            address->length = found->ai_addrlen;
            freeaddrinfo(found);
            if (describe(address) == 0)
                return 0;
        }
    }
    return error_set(
        error, ERROR_INVALID,
        "listen = %s is not an address and a port, such as 127.0.0.1:7070 or [::]:7070", text);
}

int address_listen(struct address *address, struct error *error)
{
    struct sockaddr *name = (struct sockaddr *)&address->socket;
    SCOPED int fd = socket(name->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0 ||
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) < 0 || /* inherited */
        bind(fd, name, address->length) < 0 || listen(fd, SOMAXCONN) < 0 ||
        getsockname(fd, name, &address->length) < 0 || describe(address) < 0)
        return error_errno(error, "cannot listen on %s%s", address->text,
                           errno == EADDRINUSE ? " (stop what is there, or change listen)" : "");
    return fd_take(&fd);
}

bool host_is_loopback(const char *authority)
{
    char host[LONGEST_HOST];
    struct in_addr v4;
    struct in6_addr v6;

    if (!split_host(authority, host))
        return false;
    if (inet_pton(AF_INET, host, &v4) == 1)
        return ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET;
    if (inet_pton(AF_INET6, host, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6);
    return strcasecmp(host, "localhost") == 0;
}
