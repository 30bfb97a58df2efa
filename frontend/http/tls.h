/* A certificate chain and its key, loaded and checked against each other. */
#pragma once

#include <gnutls/abstract.h>

#include "common/base/error.h"

#define TLS_LONGEST_CHAIN 16

struct tls {
    gnutls_pcert_st chain[TLS_LONGEST_CHAIN];
    unsigned length;
    gnutls_privkey_t key;
    gnutls_certificate_credentials_t credentials;
    gnutls_priority_t priorities;
};

struct tls *tls_load(const char *certificate_file, const char *key_file, struct error *error);
void tls_free(struct tls *tls);
/* The server's side of a session on a non-blocking socket, or NULL. */
gnutls_session_t tls_begin(const struct tls *tls, int socket);
