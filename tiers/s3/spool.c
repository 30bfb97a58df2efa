#include "tiers/s3/spool.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

#define CHUNK (256 << 10)
#define CHUNKS (SPOOL_MEMORY / CHUNK)

/* The first bytes are in `chunks`, and the rest in `file`. */
struct spool {
    char *chunks[CHUNKS];
    size_t chunk_count;
    int file;
    uint64_t length;
    EVP_MD_CTX *sha256, *md5;
};

static atomic_uint chunks_in_use;

static EVP_MD_CTX *digest_new(const EVP_MD *kind)
{
    EVP_MD_CTX *digest = must(EVP_MD_CTX_new());

    if (EVP_DigestInit_ex(digest, kind, NULL))
        return digest;
    EVP_MD_CTX_free(digest);
    return NULL;
}

static struct spool *create(bool is_signed)
{
    struct spool *spool = xcalloc(1, sizeof *spool);

    spool->file = -1;
    spool->md5 = digest_new(EVP_md5());
    if (is_signed || !spool->md5)
        spool->sha256 = must(digest_new(EVP_sha256()));
    return spool;
}

struct spool *spool_new(void)
{
    return create(true);
}

struct spool *spool_new_unsigned(void)
{
    return create(false);
}

bool spool_is_signed(const struct spool *spool)
{
    return spool->sha256 != NULL;
}

void spool_free(struct spool *spool)
{
    if (!spool)
        return;
    for (size_t i = 0; i < spool->chunk_count; i++)
        munmap(spool->chunks[i], CHUNK);
    chunks_in_use -= spool->chunk_count;
    if (spool->file >= 0)
        close(spool->file);
    EVP_MD_CTX_free(spool->sha256);
    EVP_MD_CTX_free(spool->md5);
    free(spool);
}

/* Mapped, because malloc would keep freed chunks in the arena of every thread that had one. */
static bool add_chunk(struct spool *spool)
{
    void *chunk = MAP_FAILED;

    if (chunks_in_use++ < CHUNKS)
        chunk = mmap(NULL, CHUNK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (chunk == MAP_FAILED) {
        chunks_in_use--;
        return false;
    }
    spool->chunks[spool->chunk_count++] = chunk;
    return true;
}

static const char *temporary_folder(void)
{
    const char *folder = getenv("TMPDIR");

    return folder && *folder ? folder : "/var/tmp";
}

static int open_nameless_file(void)
{
    int file = open(temporary_folder(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);

    if (file >= 0)
        return file;
    char *name = xasprintf("%s/tierd-part-XXXXXX", temporary_folder());

    file = mkostemp(name, O_CLOEXEC);
    if (file >= 0)
        unlink(name);
    free(name);
    return file;
}

/* Always ERROR_IO: a full temporary folder must not pass for a full bucket. */
static int file_failed(struct error *error)
{
    error_errno(error, "cannot keep part of an upload in %s (TMPDIR names another folder)",
                temporary_folder());
    error->code = ERROR_IO;
    return -1;
}

/* Stores some of the bytes, and returns how many, or -1 with errno set. */
static ssize_t store(struct spool *spool, const char *data, size_t length)
{
    size_t chunk = spool->length / CHUNK, within = spool->length % CHUNK;

    if (chunk == spool->chunk_count && spool->file < 0 && !add_chunk(spool)) {
        spool->file = open_nameless_file();
        if (spool->file < 0)
            return -1;
    }
    if (chunk >= spool->chunk_count)
        return pwrite(spool->file, data, length,
                      (off_t)(spool->length - spool->chunk_count * CHUNK));
    length = MIN_OF(length, CHUNK - within);
    memcpy(spool->chunks[chunk] + within, data, length);
    return (ssize_t)length;
}

static int digest_add(EVP_MD_CTX *digest, const void *data, size_t length, struct error *error)
{
    return !digest || EVP_DigestUpdate(digest, data, length)
               ? 0
               : error_set(error, ERROR_IO, "libcrypto cannot hash the upload");
}

int spool_add(struct spool *spool, const void *data, size_t length, struct error *error)
{
    if (digest_add(spool->sha256, data, length, error) < 0 ||
        digest_add(spool->md5, data, length, error) < 0)
        return -1;
    for (size_t done = 0; done < length;) {
        ssize_t stored = store(spool, (const char *)data + done, length - done);

        if (stored < 0 && errno == EINTR)
            continue;
        if (stored < 0)
            return file_failed(error);
        done += (size_t)stored;
        spool->length += (size_t)stored;
    }
    return 0;
}

int spool_read(const struct spool *spool, void *data, size_t length, uint64_t offset,
               struct error *error)
{
    uint64_t in_memory = (uint64_t)spool->chunk_count * CHUNK;

    for (char *out = data; length > 0;) {
        ssize_t got = (ssize_t)MIN_OF(length, CHUNK - offset % CHUNK);

        if (offset < in_memory)
            memcpy(out, spool->chunks[offset / CHUNK] + offset % CHUNK, (size_t)got);
        else
            got = pread(spool->file, out, length, (off_t)(offset - in_memory));
        if (got == 0)
            errno = EIO;
        if (got <= 0)
            return file_failed(error);
        out += got;
        offset += (size_t)got;
        length -= (size_t)got;
    }
    return 0;
}

uint64_t spool_length(const struct spool *spool)
{
    return spool->length;
}

/* Returns the digest's length; 0 if there is none. */
static unsigned digest_so_far(const EVP_MD_CTX *digest, unsigned char *out)
{
    EVP_MD_CTX *copy = must(EVP_MD_CTX_new());
    unsigned length = 0;

    if (!digest || !EVP_MD_CTX_copy_ex(copy, digest) || !EVP_DigestFinal_ex(copy, out, &length))
        length = 0;
    EVP_MD_CTX_free(copy);
    return length;
}

struct spool_digests spool_digests(const struct spool *spool)
{
    struct spool_digests digests = {0};
    unsigned char raw[EVP_MAX_MD_SIZE];

    hex_encode(digests.sha256, raw, digest_so_far(spool->sha256, raw));

    unsigned length = digest_so_far(spool->md5, raw);

    EVP_EncodeBlock((unsigned char *)digests.md5, raw, (int)length);
    hex_encode(digests.md5_hex, raw, length);
    return digests;
}

/* The MD5 is taken again, since the SHA-256 must not vouch for bytes that have been damaged. */
int spool_sign(struct spool *spool, struct error *error)
{
    assert(!spool_is_signed(spool));

    struct spool *again = spool_new();
    char *piece = xmalloc(CHUNK);
    int result = 0;

    for (uint64_t at = 0; result == 0 && at < spool->length; at += CHUNK) {
        size_t length = MIN_OF(spool->length - at, CHUNK);

        if (spool_read(spool, piece, length, at, error) < 0 ||
            digest_add(again->sha256, piece, length, error) < 0 ||
            digest_add(again->md5, piece, length, error) < 0)
            result = -1;
    }
    if (result == 0 && strcmp(spool_digests(again).md5, spool_digests(spool).md5) != 0) {
        errno = EIO;
        result = file_failed(error);
    }
    if (result == 0) {
        spool->sha256 = again->sha256;
        again->sha256 = NULL;
    }
    free(piece);
    spool_free(again);
    return result;
}
