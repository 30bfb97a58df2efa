#include "frontend/auth/signer.h"

#include <endian.h>
#include <string.h>

#include <openssl/crypto.h>

#include "common/base/escape.h"
#include "common/base/files.h"
#include "daemon/upkeep/lifecycle.h"

#define STATE_KEY "url_key"
#define KEY_DIGITS 64
#define SIGNATURE_DIGITS (2 * MAC_BYTES)

struct mac *signer_open(struct store *store, struct error *error)
{
    struct buffer key = {0};
    int result = store_get_state(store, STATE_KEY, &key, error);

    if (result == 0 && !key.length) {
        random_hex(buffer_extend(&key, KEY_DIGITS), KEY_DIGITS);
        result = store_set_state(store, STATE_KEY, key.data, key.length, error);
    }

    struct mac *signer = result < 0 ? NULL : mac_new(key.data, key.length);

    buffer_free(&key);
    return signer;
}

static void sign(struct mac *signer, const char *path, int64_t expires,
                 char signature[SIGNATURE_DIGITS + 1])
{
    unsigned char tag[MAC_BYTES];
    uint64_t time = htole64((uint64_t)expires);

    mac_sign(signer, &time, sizeof(time), path, strlen(path), tag);
    hex_encode(signature, tag, sizeof(tag));
}

void signer_add_target(struct mac *signer, const char *path, int64_t expires, struct buffer *url)
{
    char signature[SIGNATURE_DIGITS + 1];

    sign(signer, path, expires, signature);
    buffer_add_text(url, "/data/");
    escape_url(url, path, true);
    buffer_add_text(url, "?expires=");
    buffer_add_decimal(url, (uint64_t)expires);
    buffer_add_text(url, "&signature=");
    buffer_add(url, signature, SIGNATURE_DIGITS);
}

bool signer_verify(struct mac *signer, const char *path, int64_t expires, const char *signature)
{
    char expected[SIGNATURE_DIGITS + 1];

    sign(signer, path, expires, expected);
    return strlen(signature) == SIGNATURE_DIGITS &&
           CRYPTO_memcmp(signature, expected, SIGNATURE_DIGITS) == 0;
}
