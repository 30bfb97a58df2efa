#include "frontend/http/tls.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/files.h"
#include "common/base/memory.h"

#define LARGEST_PEM (1 << 20)

struct tls {
    SSL_CTX *context;
    STACK_OF(X509) * chain; /* the server's own certificate first */
    EVP_PKEY *key;
};

const char *tls_take_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());

    ERR_clear_error();
    return reason ? reason : "no reason is given";
}

static bool import_chain(struct tls *tls, BIO *pem)
{
    tls->chain = must(sk_X509_new_null());
    for (X509 *next; (next = PEM_read_bio_X509(pem, NULL, NULL, ""));) {
        if (!sk_X509_push(tls->chain, next)) {
            X509_free(next);
            return false;
        }
    }
    return sk_X509_num(tls->chain) > 0 &&
           ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
}

/* The empty passphrase keeps OpenSSL from asking for one on the terminal. */
static bool import_key(struct tls *tls, BIO *pem)
{
    tls->key = PEM_read_bio_PrivateKey(pem, NULL, NULL, "");
    return tls->key != NULL;
}

static int load(struct tls *tls, const char *setting, const char *path,
                bool (*import)(struct tls *, BIO *), struct error *error)
{
    struct buffer text = {0};
    int result = read_small_file(AT_FDCWD, path, LARGEST_PEM, &text);

    if (result < 0) {
        error_errno(error, "cannot read %s %s", setting, path);
    } else {
        BIO *pem = must(BIO_new_mem_buf(buffer_text(&text), (int)text.length));

        if (!import(tls, pem))
            result = error_set(error, ERROR_INVALID, "%s %s is not unencrypted PEM: %s", setting,
                               path, tls_take_reason());
        BIO_free(pem);
    }
    if (text.data)
        explicit_bzero(text.data, text.length);
    buffer_free(&text);
    return result < 0 ? -1 : 0;
}

static bool prepare_sessions(struct tls *tls)
{
    SSL_CTX *context = tls->context = SSL_CTX_new(TLS_server_method());

    if (!context || !SSL_CTX_use_certificate(context, sk_X509_value(tls->chain, 0)) ||
        !SSL_CTX_use_PrivateKey(context, tls->key))
        return false;
    for (int i = 1; i < sk_X509_num(tls->chain); i++) {
        if (!SSL_CTX_add1_chain_cert(context, sk_X509_value(tls->chain, i)))
            return false;
    }
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    return SSL_CTX_set_num_tickets(context, 0) &&
           (SSL_CTX_get_min_proto_version(context) >= TLS1_2_VERSION ||
            SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION));
}

static int set_up(struct tls *tls, const char *certificate_file, const char *key_file,
                  struct error *error)
{
    if (load(tls, "tls_certificate", certificate_file, import_chain, error) < 0 ||
        load(tls, "tls_key", key_file, import_key, error) < 0)
        return -1;
    if (!X509_check_private_key(sk_X509_value(tls->chain, 0), tls->key))
        return error_set(error, ERROR_INVALID, "%s is not the key of the first certificate in %s",
                         key_file, certificate_file);
    if (!prepare_sessions(tls))
        return error_set(error, ERROR_INVALID, "OpenSSL will not serve with %s: %s",
                         certificate_file, tls_take_reason());
    return 0;
}

struct tls *tls_load(const char *certificate_file, const char *key_file, struct error *error)
{
    struct tls *tls = xcalloc(1, sizeof(*tls));
    int result = set_up(tls, certificate_file, key_file, error);

    ERR_clear_error();
    if (result == 0)
        return tls;
    tls_free(tls);
    return NULL;
}

void tls_free(struct tls *tls)
{
    if (!tls)
        return;
    SSL_CTX_free(tls->context);
    sk_X509_pop_free(tls->chain, X509_free);
    EVP_PKEY_free(tls->key);
    free(tls);
}

SSL *tls_begin(const struct tls *tls, int socket)
{
    SSL *session = SSL_new(tls->context);

    if (session && SSL_set_fd(session, socket)) {
        SSL_set_accept_state(session);
        return session;
    }
    SSL_free(session);
    ERR_clear_error();
    return NULL;
}
