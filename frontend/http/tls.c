#include "frontend/http/tls.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/files.h"
#include "common/base/memory.h"

#define LARGEST_PEM (1 << 20)
#define PRIORITIES "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"

static int import_chain(struct tls *tls, const gnutls_datum_t *pem)
{
    unsigned length = TLS_LONGEST_CHAIN;
    int code = gnutls_pcert_list_import_x509_raw(tls->chain, &length, pem, GNUTLS_X509_FMT_PEM,
                                                 GNUTLS_X509_CRT_LIST_IMPORT_FAIL_IF_EXCEED);

    tls->length = code < 0 ? 0 : length;
    return code;
}

static int import_key(struct tls *tls, const gnutls_datum_t *pem)
{
    int code = gnutls_privkey_init(&tls->key);

    return code < 0 ? code
                    : gnutls_privkey_import_x509_raw(tls->key, pem, GNUTLS_X509_FMT_PEM, NULL, 0);
}

static int load(struct tls *tls, const char *setting, const char *path,
                int (*import)(struct tls *, const gnutls_datum_t *), struct error *error)
{
    struct buffer text = {0};
    int result = read_small_file(AT_FDCWD, path, LARGEST_PEM, &text);

    if (result < 0) {
        error_errno(error, "cannot read %s %s", setting, path);
    } else {
        result = import(
            tls, &(gnutls_datum_t){(unsigned char *)buffer_text(&text), (unsigned)text.length});
        if (result < 0)
            error_set(error, ERROR_INVALID, "%s %s is not unencrypted PEM: %s", setting, path,
                      gnutls_strerror(result));
    }
    if (text.data)
        explicit_bzero(text.data, text.length);
    buffer_free(&text);
    return result < 0 ? -1 : 0;
}

static bool key_fits(const struct tls *tls)
{
    unsigned char ours[64], theirs[64];
    size_t our_length = sizeof(ours), their_length = sizeof(theirs);
    gnutls_pubkey_t public_key;

    if (gnutls_pubkey_init(&public_key) < 0)
        return false;

    bool fits = gnutls_pubkey_import_privkey(public_key, tls->key, 0, 0) == 0 &&
                gnutls_pubkey_get_key_id(public_key, 0, ours, &our_length) == 0 &&
                gnutls_pubkey_get_key_id(tls->chain[0].pubkey, 0, theirs, &their_length) == 0 &&
                our_length == their_length && memcmp(ours, theirs, our_length) == 0;

    gnutls_pubkey_deinit(public_key);
    return fits;
}

static int give_certificate(gnutls_session_t session, const gnutls_datum_t *issuers,
                            int issuer_count, const gnutls_pk_algorithm_t *algorithms,
                            int algorithm_count, gnutls_pcert_st **chain, unsigned *length,
                            gnutls_privkey_t *key)
{
    struct tls *tls = gnutls_session_get_ptr(session);

    (void)issuers, (void)issuer_count, (void)algorithms, (void)algorithm_count;
    *chain = tls->chain;
    *length = tls->length;
    *key = tls->key;
    return 0;
}

static bool prepare_sessions(struct tls *tls)
{
    if (gnutls_certificate_allocate_credentials(&tls->credentials) < 0)
        return false;
    gnutls_certificate_set_retrieve_function2(tls->credentials, give_certificate);
    return gnutls_priority_init(&tls->priorities, PRIORITIES, NULL) == 0;
}

struct tls *tls_load(const char *certificate_file, const char *key_file, struct error *error)
{
    struct tls *tls = xcalloc(1, sizeof(*tls));

    if (load(tls, "tls_certificate", certificate_file, import_chain, error) == 0 &&
        load(tls, "tls_key", key_file, import_key, error) == 0) {
        if (!key_fits(tls))
            error_set(error, ERROR_INVALID, "%s is not the key of the first certificate in %s",
                      key_file, certificate_file);
        else if (!prepare_sessions(tls))
            error_set(error, ERROR_IO, "GnuTLS offers neither TLS 1.2 nor 1.3; check its policy");
        else
            return tls;
    }
    tls_free(tls);
    return NULL;
}

void tls_free(struct tls *tls)
{
    if (!tls)
        return;
    for (unsigned i = 0; i < tls->length; i++)
        gnutls_pcert_deinit(&tls->chain[i]);
    if (tls->key)
        gnutls_privkey_deinit(tls->key);
    if (tls->credentials)
        gnutls_certificate_free_credentials(tls->credentials);
    if (tls->priorities)
        gnutls_priority_deinit(tls->priorities);
    free(tls);
}

gnutls_session_t tls_begin(const struct tls *tls, int socket)
{
    gnutls_session_t session;

    if (gnutls_init(&session, GNUTLS_SERVER | GNUTLS_NONBLOCK | GNUTLS_NO_SIGNAL) < 0)
        return NULL;
    gnutls_session_set_ptr(session, (void *)tls);
    gnutls_transport_set_int(session, socket);
    if (gnutls_priority_set(session, tls->priorities) == 0 &&
        gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, tls->credentials) == 0)
        return session;
    gnutls_deinit(session);
    return NULL;
}
