/* A certificate chain and its key, loaded and checked against each other. */
#pragma once

#include <openssl/types.h>

#include "common/base/error.h"

struct tls;

struct tls *tls_load(const char *certificate_file, const char *key_file, struct error *error);
void tls_free(struct tls *tls);
/* The server's side of a session on a non-blocking socket, or NULL. */
SSL *tls_begin(const struct tls *tls, int socket);
/* Why OpenSSL last failed on this thread. It then forgets, as its next call needs. */
const char *tls_take_reason(void);
